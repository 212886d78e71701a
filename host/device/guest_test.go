package device

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/guest/guesttest"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// OemLock's fields, and two requests in the form of the guest's HALs.
const (
	byCarrier, byDevice, unlockAllowed, bootloaderLocked = 0, 1, 2, 3

	weaverConfig      = "\x82\x01\x80"
	weaverConfigReply = "\x82\x00\x82\x01\x83\x18\x40\x10\x10"
)

func (v *vm) wantField(field uint32, want bool, value ...byte) {
	v.t.Helper()
	if got, err := v.OemLockField(field, value...); got != want || err != nil {
		v.t.Fatalf("OemLock's field %d, given %v, is %v, %v", field, value, got, err)
	}
}

func (v *vm) wantWeaverInStep() {
	v.t.Helper()
	if reply, err := guesttest.CBOR(v.Weaver, []byte(weaverConfig)); string(reply) != weaverConfigReply || err != nil {
		v.t.Fatalf("Weaver's getConfig got %x, %v", reply, err)
	}
}

// wantBooted checks that KeyMint has all that the guest told it at boot.
func (v *vm) wantBooted() {
	v.t.Helper()
	v.must(v.Unlock())
	if _, err := v.MAC(v.Disk.BootLevelKey, authtoken.Token{}, nil); !errors.Is(err, wire.ErrEarlyBootEnded) {
		v.t.Fatalf("a key for early boot gave %v", err)
	}
	created, err := guesttest.KeyMint(v.Ports, wire.GenerateKeyRequest{Params: wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256), wire.TagPurpose.Of(wire.PurposeSign),
		wire.TagNoAuthRequired.Set(), wire.TagCertificateNotBefore.Of(0), wire.TagCertificateNotAfter.Of(1 << 41),
		wire.TagAttestationChallenge.Of([]byte("c")), wire.TagAttestationApplicationID.Of([]byte("a")),
		wire.TagAttestationIDSerial.Of([]byte(guesttest.Serial)),
	}})
	v.must(err)
	certificate, err := x509.ParseCertificate(created.Value.Certificates[0].DER)
	v.must(err)
	attested, err := wire.ParseAttestation(certificate)
	v.must(err)
	all := slices.Concat(attested.Software, attested.Hardware)
	hash, _ := wire.TagModuleHash.Get(all)
	if string(hash) != guesttest.ModuleHash || !wire.TagOSVersion.Has(all, guesttest.OSVersion) || attested.RootOfTrust.State != wire.BootUnverified {
		v.t.Fatalf("KeyMint attests %+v", attested)
	}
}

func TestAGuestsRebootIsAPowerCycleThatKeepsTheWait(t *testing.T) {
	t.Parallel()
	v := newBootedVM(t)
	v.wantField(byDevice, false, 0)
	old, err := v.Verify(v.Disk.Handle, guesttest.PIN)
	v.must(err)
	guesses, wait, err := v.GuessWrong()
	if guesses != 5 || wait != time.Minute || err != nil {
		t.Fatalf("%d guesses started a wait of %v, %v", guesses, wait, err)
	}
	if err := v.StartHAL(); !errors.Is(err, wire.ErrEarlyBootEnded) {
		t.Errorf("with no reboot, the HAL's calls gave %v", err)
	}

	v.startBoot()
	v.must(errors.Join(v.Bootloader(), v.Boot()))
	v.wantField(unlockAllowed, false)
	if waiting, ok := errors.AsType[*throttle.WaitError](v.Unlock()); !ok || waiting.Left != time.Minute {
		t.Errorf("after the reboot, the right PIN gave %v", waiting)
	}
	if _, err := v.MAC(v.Disk.BoundKey, old, nil); !errors.Is(err, wire.ErrKeyUserNotAuthenticated) {
		t.Errorf("a token of the last boot gave %v", err)
	}
	_, err = v.control.Advance(t.Context(), time.Minute)
	v.must(err)
	v.wantBooted()
}

func TestTheLastBootsCallsAreNotMadeForTheNext(t *testing.T) {
	t.Parallel()
	v := newBootedVM(t)
	v.startBoot()
	v.wantWeaverInStep()
	v.must(v.control.Reboot(t.Context()))
	v.must(v.Boot())
}

func TestAGuestRunsOnAfterEachThingThatALabDoes(t *testing.T) {
	t.Parallel()
	v, ctx := newBootedVM(t), t.Context()
	v.must(v.control.Snapshot(ctx, "booted"))
	steps := []func() error{
		func() error { return v.control.Reboot(ctx) },
		func() error { return v.control.Restore(ctx, "booted") },
		func() error { // the guest asks for KeyMint's share anew, and does not use it
			_, err := guesttest.KeyMint(v.Ports, wire.GetSharedSecretParametersRequest{})
			return errors.Join(err, v.control.Reboot(ctx))
		},
	}
	for _, app := range []string{"keymint", "gatekeeper", "weaver", "oemlock", "confirmationui"} {
		steps = append(steps, func() error { return v.control.Crash(ctx, app) })
	}
	for _, step := range steps {
		v.must(step())
		v.wantBooted()
		v.wantWeaverInStep()
		v.wantField(unlockAllowed, true)
		if v.confirm([]byte("hi")) == nil {
			t.Fatal("a confirmation was refused")
		}
	}
}

func TestAnAgreementSurvivesARestartBetweenItsTwoCalls(t *testing.T) {
	t.Parallel()
	for _, restart := range []func(*vm) error{
		func(v *vm) error { return v.control.Reboot(t.Context()) },
		func(v *vm) error { return v.control.Crash(t.Context(), "keymint") },
	} {
		v := newVM(t)
		share, err := guesttest.KeyMint(v.Ports, wire.GetSharedSecretParametersRequest{})
		v.must(errors.Join(err, v.StartHAL(), restart(v)))
		stranger := wire.SharedSecretParameters{Nonce: make([]byte, 32)}
		if _, err := guesttest.KeyMint(v.Ports, wire.ComputeSharedSecretRequest{Parties: []wire.SharedSecretParameters{stranger}}); err == nil {
			t.Error("an agreement without KeyMint's share succeeded")
		}
		_, err = guesttest.KeyMint(v.Ports, wire.ComputeSharedSecretRequest{Parties: []wire.SharedSecretParameters{stranger, share.Value}})
		v.must(errors.Join(err, v.SetUpLock(), v.Unlock()))
	}
}

func TestEachFaultOfAWriteGetsTheGuestOneReply(t *testing.T) {
	t.Parallel()
	v := newBootedVM(t)
	for _, fault := range []WriteFault{FailWrite, ReplayWrite, CutPower} {
		for nth := 1; nth <= 2; nth++ {
			v.must(v.control.BreakWrite(t.Context(), fault, nth))
			if _, err := v.Verify(v.Disk.Handle, guesttest.PIN); !errors.Is(err, guesttest.ErrWrongPassword) && !errors.Is(err, guesttest.ErrUnknown) {
				t.Fatalf("fault %v at write %d: the right PIN gave %v", fault, nth, err)
			}
			v.wantBooted()
		}
	}

	v.must(v.control.BreakWrite(t.Context(), FailWrite, 1))
	v.wantField(bootloaderLocked, false, 1)
	v.wantField(bootloaderLocked, false)
	v.must(v.control.BreakWrite(t.Context(), CutPower, 1))
	v.wantField(bootloaderLocked, true, 1)
}

func TestAPowerCutDoesNotFailABootTimeCall(t *testing.T) {
	t.Parallel()
	v := newVM(t)
	v.must(v.control.BreakWrite(t.Context(), CutPower, 1)) // as the attestation IDs are stored
	v.must(errors.Join(v.Boot(), v.SetUpLock()))
	v.wantBooted()
}

func TestACallInFlightIsAnsweredWhenItsAppDies(t *testing.T) {
	t.Parallel()
	v, ctx := newBootedVM(t), t.Context()
	v.must(v.control.Slow(ctx, "weaver", time.Minute))
	v.deliver(v.Weaver, guesttest.Sized([]byte(weaverConfig)))
	v.wantBooted() // the other ports are not held up
	replies := v.Weaver.(guesttest.Console).Replies
	v.until("the crash is reported", func() bool {
		v.must(v.control.Crash(ctx, "weaver"))
		return v.queued(replies) > 0
	})
	if reply, err := guesttest.CBORReply(v.Weaver); string(reply) != "\x82\x01\x01" || err != nil {
		t.Errorf("got %x, %v", reply, err)
	}
}

func TestEachBadRequestGetsOneReply(t *testing.T) {
	t.Parallel()
	v := newBootedVM(t)
	legacy := func(command uint32, payload string) []byte { return guesttest.Fields(command, []byte(payload)) }
	sized := func(payload string) []byte { return guesttest.Sized([]byte(payload)) }
	huge := strings.Repeat("\x00", 1<<20+4097)
	for _, c := range []struct {
		name    string
		port    io.ReadWriter
		request []byte
		want    string
	}{
		{"a C++ KeyMint call", v.Keymaster, legacy(0, "x"), "00000080040000009cffffff"},
		{"a short CONFIGURE", v.Keymaster, legacy(18, "x"), "1200008004000000ebffffff"},
		{"a huge CONFIGURE", v.Keymaster, legacy(18, huge), "1200008004000000ebffffff"},
		{"an empty verify", v.Gatekeeper, legacy(1, ""), "01000080080000000100000000000000"},
		{"a huge enroll", v.Gatekeeper, legacy(0, huge), "00000080080000000100000000000000"},
		{"Trusty's command 4", v.Gatekeeper, legacy(4, ""), "04000080080000000500000000000000"},
		{"a reply for a request", v.Gatekeeper, legacy(1<<31, ""), "00000080080000000500000000000000"},
		{"an unknown field", v.OemLock, legacy(4, ""), "040000800100000000"},
		{"a write to a read-only field", v.OemLock, legacy(unlockAllowed, "\x00"), "020000800100000000"},
		{"two bytes for a field", v.OemLock, legacy(byCarrier, "\x00\x00"), "000000800100000000"},
		{"a huge field", v.OemLock, legacy(bootloaderLocked, huge), "030000800100000000"},
		{"nothing for KeyMint", v.KeyMint, sized(""), "0000000582394e1f80"},
		{"an unknown op", v.KeyMint, sized("\x82\x18\xee\x80"), "0000000582394e1f80"},
		{"a bad setBootInfo", v.KeyMint, sized("\x82\x18\x82\x80"), "0000000582394e1f80"},
		{"a bad agreement", v.KeyMint, sized("\x82\x18\x52\x01"), "0000000582394e1f80"},
		{"a huge call to KeyMint", v.KeyMint, sized(huge), "00000003823480"},
		{"no CBOR", v.Weaver, sized("\xff"), "00000003820101"},
		{"a huge call to Weaver", v.Weaver, sized(huge), "00000003820101"},
	} {
		v.send(c.port, c.request)
		reply := make([]byte, len(c.want)/2)
		if _, err := io.ReadFull(c.port, reply); err != nil || hex.EncodeToString(reply) != c.want {
			t.Fatalf("%s: got %x, %v, want %s", c.name, reply, err, c.want)
		}
	}
	v.must(v.Bootloader())
	v.wantField(unlockAllowed, true)
	v.wantWeaverInStep()
	v.wantBooted()
}

func TestWhatTheLastGuestLeftDoesNotReachTheNext(t *testing.T) {
	t.Parallel()
	v, ctx := newBootedVM(t), t.Context()
	// One port has half a request, one an unread reply, and one a call in flight.
	v.deliver(v.Gatekeeper, []byte("\x01\x00\x00\x00\x56\x00"))
	v.deliver(v.KeyMint, guesttest.Sized(nil))
	v.until("KeyMint replies", func() bool { return v.queued(v.KeyMint.(guesttest.Console).Replies) > 0 })
	v.must(v.control.Slow(ctx, "weaver", time.Minute))
	v.deliver(v.Weaver, guesttest.Sized([]byte("\xff")))
	v.must(v.Bootloader())

	v.startBoot()
	v.wantWeaverInStep()
	v.must(v.Boot())
	v.wantBooted()
}

func TestAGuestThatReadsNoRepliesHoldsUpNothingElse(t *testing.T) {
	t.Parallel()
	v := newBootedVM(t)
	weaver := v.Weaver.(guesttest.Console)
	const calls = 6000 // whose replies are more than a FIFO holds
	v.send(weaver, bytes.Repeat(guesttest.Sized([]byte(weaverConfig)), calls))
	v.until("the FIFO is full", func() bool { return v.queued(weaver.Replies) > 60_000 })
	v.wantBooted()
	v.ask(suspendAction)
	v.ask(resumeAction)
	for i := range calls {
		if reply, err := guesttest.CBORReply(weaver); string(reply) != weaverConfigReply || err != nil {
			t.Fatalf("reply %d is %x, %v", i, reply, err)
		}
	}
}

const (
	suspendAction = "A\x02\x00\x00\x00\x2a\x00"
	resumeAction  = "A\x02\x00\x00\x00\x32\x00"
)

func TestASuspendFinishesWhatIsInFlightAndThenReadsNothing(t *testing.T) {
	t.Parallel()
	v := newBootedVM(t)
	v.must(v.control.Slow(t.Context(), "weaver", 200*time.Millisecond))
	configure := guesttest.Fields(uint32(32), make([]byte, 4))
	v.deliver(v.Keymaster, configure[:5])
	v.deliver(v.Weaver, guesttest.Sized([]byte(weaverConfig)))
	v.ask(suspendAction)
	if v.queued(v.Weaver.(guesttest.Console).Replies) == 0 {
		t.Fatal("the suspend is done, and a call is not")
	}

	v.send(v.Keymaster, configure[5:])
	if _, err := v.weaver.Config(t.Context()); err != nil { // the sockets answer, and meanwhile time passes
		t.Fatal(err)
	}
	if n := v.queued(v.Keymaster.(guesttest.Console).Requests); n != len(configure[5:]) {
		t.Errorf("during a suspend, all but %d bytes were read", n)
	}
	v.ask(resumeAction)
	if reply, err := guesttest.LegacyReply(v.Keymaster, 32); !bytes.Equal(reply, make([]byte, 4)) || err != nil {
		t.Errorf("after the resume, got %x, %v", reply, err)
	}
}

func TestKeyMintTakesTheConfirmationOfItsOwnMessageOnly(t *testing.T) {
	t.Parallel()
	v := newBootedVM(t)
	idle, err := ipc.DialUnix(t.Context(), v.confirmation) // holds up nobody
	v.must(err)
	defer idle.Close()
	blob, err := v.HMACKey(wire.TagNoAuthRequired.Set(), wire.TagTrustedConfirmationRequired.Set())
	v.must(err)
	if _, err := v.MAC(blob, authtoken.Token{}, v.confirm([]byte(guesttest.Message))); err != nil {
		t.Error(err)
	}
	if _, err := v.MAC(blob, authtoken.Token{}, v.confirm([]byte("pay 1000"))); !errors.Is(err, wire.ErrNoUserConfirmation) {
		t.Errorf("another message's confirmation gave %v", err)
	}
	for _, size := range []int{6145, 500_000} {
		if v.confirm(make([]byte, size)) != nil {
			t.Errorf("%d bytes were signed", size)
		}
	}
}

func TestOnlyAGuestsDeviceRunsItsAppsAndReservesTheirNames(t *testing.T) {
	t.Parallel()
	for b, want := range map[*bench]bool{newBench(t).on(): false, newVM(t).bench: true} {
		status, err := b.control.Status(t.Context())
		b.must(err)
		for _, name := range []string{"oemlock", "confirmationui"} {
			if slices.ContainsFunc(status.Apps, func(app AppStatus) bool { return app.Name == name }) != want {
				t.Errorf("%s: want %v, and the apps are %+v", name, want, status.Apps)
			}
			own := tee.Manifest{Name: name, UUID: ipc.UUID{1}, Ports: []ipc.Port{{Name: name, NonSecure: true}}}
			if err := checkManifest(own, settings.App{UUID: own.UUID}, b.device.power.boot.apps.statuses()); (err != nil) != want {
				t.Errorf("an app of your own called %s: %v", name, err)
			}
		}
	}
}

func TestEveryPortStaysInStepWhileALabDoesItsWorst(t *testing.T) {
	t.Parallel()
	v, ctx := newBootedVM(t), t.Context()
	v.must(v.control.Snapshot(ctx, "booted"))
	var finished atomic.Bool
	var callers sync.WaitGroup
	for _, call := range []func() error{
		v.Bootloader,
		func() error {
			_, err := v.Verify(v.Disk.Handle, guesttest.PIN)
			if _, waiting := errors.AsType[*throttle.WaitError](err); waiting || errors.Is(err, guesttest.ErrUnknown) || errors.Is(err, guesttest.ErrWrongPassword) {
				return nil // a right guess that is cut short stays counted
			}
			return err
		},
		func() error { // it needs the agreement, so it also shows that no call runs ahead of the boot-time ones
			stamp, err := guesttest.KeyMint(v.Ports, wire.GenerateTimeStampRequest{Challenge: 7})
			if errors.Is(err, wire.ErrSecureHWCommunicationFailed) || err == nil && stamp.Value.Challenge == 7 {
				return nil
			}
			return cmp.Or(err, errors.New("a timestamp for another challenge"))
		},
		func() error {
			reply, err := guesttest.CBOR(v.Weaver, []byte(weaverConfig))
			if err == nil && string(reply) != weaverConfigReply && string(reply) != "\x82\x01\x01" {
				return fmt.Errorf("getConfig got %x", reply)
			}
			return err
		},
	} {
		callers.Go(func() {
			for !finished.Load() {
				if err := call(); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	random := rand.New(rand.NewPCG(16, 0))
	for range 15 {
		// These may fail, when a power cut gets there first.
		switch random.IntN(4) {
		case 0:
			_ = v.control.Reboot(ctx)
		case 1:
			_ = v.control.Restore(ctx, "booted")
		case 2:
			_ = v.control.BreakWrite(ctx, CutPower, 1)
		case 3:
			_ = v.control.Crash(ctx, []string{"keymint", "gatekeeper", "weaver", "oemlock", "storage"}[random.IntN(5)])
		}
	}
	finished.Store(true)
	callers.Wait()
	v.must(v.control.Restore(ctx, "booted"))
	v.wantBooted()
}
