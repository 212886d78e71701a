package device

import (
	"crypto/x509"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/authtoken"
)

// A keyBench is a bench with a client of KeyMint.
type keyBench struct {
	*bench
	keyMint *hal.KeyMint
}

func withKeyMint(b *bench) keyBench {
	client := hal.NewKeyMint(Socket(b.config.Dir, "keymint"))
	b.t.Cleanup(func() { client.Close() })
	return keyBench{b, client}
}

func (b keyBench) is(what string, got, want error) {
	b.t.Helper()
	if !errors.Is(got, want) {
		b.t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func (b keyBench) generate(extra ...wire.Param) (wire.CreatedKey, error) {
	return b.keyMint.GenerateKey(b.t.Context(), append(wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256), wire.TagPurpose.Of(wire.PurposeSign),
		wire.TagDigest.Of(wire.DigestSHA256), wire.TagCertificateNotBefore.Of(0), wire.TagCertificateNotAfter.Of(wire.NoExpiry),
	}, extra...), nil)
}

func (b keyBench) blob(extra ...wire.Param) []byte {
	b.t.Helper()
	created, err := b.generate(extra...)
	b.must(err)
	return created.Blob
}

func (b keyBench) sign(blob []byte, token authtoken.Token) error {
	op, err := b.keyMint.Begin(b.t.Context(), wire.PurposeSign, blob, wire.Params{wire.TagDigest.Of(wire.DigestSHA256)}, token)
	if err == nil {
		_, err = op.Finish(b.t.Context(), nil, nil, token)
	}
	return err
}

func (b keyBench) use(blob []byte) error { return b.sign(blob, authtoken.Token{}) }

// boundKey returns the whole path from a password to a signature.
func (b keyBench) boundKey() (unlockAndSign func() error) {
	user, err := b.gatekeeper.Enroll(b.t.Context(), 0, pin())
	b.must(err)
	blob := b.blob(wire.TagUserSecureID.Of(user.SID), wire.TagUserAuthType.Of(authtoken.Password), wire.TagAuthTimeout.Of(60))
	return func() error {
		token, err := b.gatekeeper.Verify(b.t.Context(), 0, 0, user.Handle, pin())
		if err != nil {
			return err
		}
		return b.sign(blob, token)
	}
}

func (b keyBench) bootAs(change func(*hal.BootInfo)) {
	info := settings.DefaultBoot()
	change(&info)
	b.off()
	b.config.Settings.Boot = &info
	b.on()
}

func (b keyBench) crashParty(name string) {
	app := b.device.power.boot.apps.instances[slices.IndexFunc(b.device.power.boot.apps.instances, func(app *tee.Instance) bool { return app.Status().Name == name })]
	before := app.Status().Restarts
	app.Crash()
	b.soon("the restart", func() error {
		if status := app.Status(); !status.Running || status.Restarts == before {
			return errors.New("it is still down")
		}
		return nil
	})
}

func (b keyBench) soon(what string, try func() error) {
	b.t.Helper()
	for deadline := time.Now().Add(20 * time.Second); ; time.Sleep(time.Millisecond) {
		if err := try(); err == nil || time.Now().After(deadline) {
			b.is(what, err, nil)
			return
		}
	}
}

func TestKeysFollowAnUpgradeButNotADowngrade(t *testing.T) {
	b := withKeyMint(newBench(t).on())
	old := b.blob()
	b.bootAs(func(info *hal.BootInfo) { info.OSVersion, info.OSPatchlevel = 170000, 202606 })
	b.is("the old blob", b.use(old), wire.ErrKeyRequiresUpgrade)
	upgraded, err := b.keyMint.UpgradeKey(t.Context(), old, nil)
	b.must(err)
	b.must(b.use(upgraded))

	b.bootAs(func(*hal.BootInfo) {})
	b.is("the upgraded blob", b.use(upgraded), wire.ErrInvalidKeyBlob)
	_, err = b.keyMint.UpgradeKey(t.Context(), upgraded, nil)
	b.is("downgrading it", err, wire.ErrInvalidArgument)
	b.must(b.use(old))

	b.bootAs(func(info *hal.BootInfo) { info.Locked, info.State = false, wire.BootUnverified })
	b.is("with an unlocked bootloader", b.use(old), wire.ErrInvalidKeyBlob)
}

func TestAttestationTellsTheBootSettings(t *testing.T) {
	b, model := withKeyMint(newBench(t)), wire.TagAttestationIDModel.Of([]byte("model"))
	b.bootAs(func(info *hal.BootInfo) {
		info.State, info.AttestationIDs = wire.BootSelfSigned, &wire.AttestationIDs{Model: []byte("model")}
	})
	attest := func(b keyBench, extra ...wire.Param) wire.CreatedKey {
		created, err := b.generate(append(extra, wire.TagAttestationChallenge.Of(nil), wire.TagAttestationApplicationID.Of(nil))...)
		b.must(err)
		return created
	}
	created := attest(b, model)
	leaf, err := x509.ParseCertificate(created.Certificates[0].DER)
	b.must(err)
	got, err := wire.ParseAttestation(leaf)
	b.must(err)
	info := b.config.Settings.Boot
	want := wire.RootOfTrust{BootKey: info.BootKey, Locked: true, State: wire.BootSelfSigned, BootHash: info.BootHash}
	if !reflect.DeepEqual(*got.RootOfTrust, want) || !slices.Contains(got.Hardware, model) {
		t.Errorf("got %+v and %v", got.RootOfTrust, got.Hardware)
	}
	other := newBench(t)
	other.config.Rig.Root = &[32]byte{8}
	if reflect.DeepEqual(attest(withKeyMint(other.on())).Certificates[2], created.Certificates[2]) {
		t.Error("two devices have one root")
	}
}

func TestAnOutsideHALBootsABareDevice(t *testing.T) {
	b, ctx := withKeyMint(newBench(t)), t.Context()
	b.config.Bare, b.config.Settings.SharedSecret = true, true
	b.on()
	_, err := b.generate()
	b.is("before the boot information", err, wire.ErrHardwareNotYetAvailable)
	b.must(b.keyMint.Boot(ctx, settings.DefaultBoot()))
	unlockAndSign := b.boundKey()
	b.is("before Gatekeeper has agreed", unlockAndSign(), gatekeeperwire.ErrGeneral)
	if state, err := b.gatekeeper.Throttle(ctx, 0); err != nil || state.Failures != 0 {
		t.Errorf("that cost a guess: %+v, %v", state, err)
	}
	b.must(b.keyMint.AgreeSharedSecret(ctx, b.gatekeeper))
	b.must(unlockAndSign())

	early := b.blob(wire.TagEarlyBootOnly.Set())
	b.must(b.use(early))
	b.must(b.keyMint.EarlyBootEnded(ctx))
	b.is("after early boot", b.use(early), wire.ErrEarlyBootEnded)

	b.crashParty("keymint")
	b.device.power.boot.init.agreeAgain(ctx)
	b.is("before the HAL has agreed again", unlockAndSign(), wire.ErrKeyUserNotAuthenticated)
	b.must(b.keyMint.AgreeSharedSecret(ctx, b.gatekeeper))
	b.must(unlockAndSign())
}

func TestTheSharedSecretIsAgreedAgainAfterACrash(t *testing.T) {
	b := withKeyMint(newBench(t))
	b.config.Settings.SharedSecret = true
	b.on()
	unlockAndSign := b.boundKey()
	b.must(unlockAndSign())
	for _, names := range [][]string{{"keymint"}, {"gatekeeper"}, {"keymint", "gatekeeper"}} {
		for _, name := range names {
			b.crashParty(name)
		}
		b.soon(fmt.Sprint("after a crash of ", names), unlockAndSign)
	}
}

func TestGatekeeperIsNoPartyUnlessSet(t *testing.T) {
	b := withKeyMint(newBench(t).on())
	_, err := b.gatekeeper.SharedSecretParameters(t.Context())
	b.is("0x40", err, gatekeeperwire.ErrUnimplemented)
	_, err = b.gatekeeper.ComputeSharedSecret(t.Context(), nil)
	b.is("0x41", err, gatekeeperwire.ErrUnimplemented)
}

// alive counts the blobs that still work. Any refusal but INVALID_KEY_BLOB is an error.
func (b keyBench) alive(blobs ...[]byte) (count int, _ error) {
	for _, blob := range blobs {
		switch _, err := b.keyMint.KeyCharacteristics(b.t.Context(), blob, nil, nil); {
		case err == nil:
			count++
		case !errors.Is(err, wire.ErrInvalidKeyBlob):
			return 0, err
		}
	}
	return count, nil
}

func TestPowerCutInDeleteAllKeys(t *testing.T) {
	sweep(t, func(plain *bench) trial {
		b := withKeyMint(plain.on())
		blobs := [][]byte{b.blob(), b.blob(wire.TagRollbackResistance.Set()), b.blob(wire.TagUsageCountLimit.Of(1))}
		return trial{
			func() bool { return b.keyMint.DeleteAllKeys(t.Context()) == nil },
			func(acknowledged bool) error {
				count, err := b.alive(blobs...)
				return errors.Join(err, oneOf(count, len(blobs), 0, acknowledged))
			},
		}
	})
}

func TestPowerCutInASingleUse(t *testing.T) {
	sweep(t, func(plain *bench) trial {
		b := withKeyMint(plain.on())
		blob := b.blob(wire.TagUsageCountLimit.Of(1))
		return trial{
			func() bool { return b.use(blob) == nil },
			func(acknowledged bool) error {
				count, err := b.alive(blob)
				return errors.Join(err, oneOf(count, 1, 0, acknowledged))
			},
		}
	})
}
