package conform_test

import (
	"bytes"
	"context"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	keymint "github.com/swtee/swtee/apps/keymint/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/host/conform"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/tee/throttle"
)

// altering puts a server in front of another, and changes one kind of request.
func altering[Req ipc.Request[Reply], Reply any](t *testing.T, dial *ipc.Dialer, alter func(*Req)) {
	var kind Req
	honest := ipc.NewClient(*dial, ipc.Dialect{})
	t.Cleanup(func() { honest.Close() })
	relay := func(conn *ipc.Conn) {
		defer conn.Close()
		for {
			data, err := conn.Receive(t.Context())
			var request struct {
				Code int32
				Body Req
			}
			if ipc.Unmarshal(data, &request) == nil && request.Code == kind.Op().Code {
				alter(&request.Body)
				data, err = ipc.Marshal(request)
			}
			if err == nil {
				data, err = honest.Exchange(t.Context(), data)
			}
			if err != nil || conn.Send(t.Context(), data) != nil {
				return
			}
		}
	}
	*dial = func(context.Context) (*ipc.Conn, error) {
		pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return nil, err
		}
		server, err := ipc.NewConn(os.NewFile(uintptr(pair[0]), "server"))
		if err != nil {
			return nil, err
		}
		go relay(server)
		return ipc.NewConn(os.NewFile(uintptr(pair[1]), "client"))
	}
}

// A laxChip mends each write before a sound device sees it.
type laxChip struct {
	*rpmb.Device
	key  rpmb.Key
	mend func(frame *rpmb.Frame, counter uint32)
}

func (c laxChip) Exchange(ctx context.Context, request []rpmb.Frame, replies int) ([]rpmb.Frame, error) {
	if request = slices.Clone(request); request[0].Type == rpmb.RequestWrite {
		write := request[:request[0].Count]
		for i := range write {
			c.mend(&write[i], c.Info().Counter)
		}
		c.key.Sign(write)
	}
	return c.Device.Exchange(ctx, request, replies)
}

func lax(mend func(*rpmb.Frame, uint32)) func(*testing.T, *conform.Target) {
	return func(_ *testing.T, target *conform.Target) {
		target.RPMB = laxChip{target.RPMB.(*rpmb.Device), target.RPMBKey, mend}
	}
}

type brokenLab struct {
	conform.Lab
	reboot func(context.Context, conform.Lab) error
}

func (l brokenLab) Reboot(ctx context.Context) error { return l.reboot(ctx, l.Lab) }

// running makes the target claim Android's policy, and run a changed one.
func running(change func(waits []time.Duration) []time.Duration) func(*testing.T, *conform.Target) {
	return func(t *testing.T, target *conform.Target) {
		actual := labTarget(t, throttle.Policy{Waits: change(throttle.Android16().Waits)})
		target.Gatekeeper, target.Weaver, target.Lab = actual.Gatekeeper, actual.Weaver, actual.Lab
	}
}

func TestEachBrokenTargetIsCaught(t *testing.T) {
	for _, broken := range []struct {
		flaw, caughtBy string
		spoil          func(*testing.T, *conform.Target)
	}{
		{"never throttles", "gatekeeper/throttle/wait-refuses-the-right-guess", running(func([]time.Duration) []time.Duration {
			return append(make([]time.Duration, 199), time.Second)
		})},
		{"one wait is 1 ms short, beyond what the wire can report", "gatekeeper/throttle/whole-schedule", running(func(waits []time.Duration) []time.Duration {
			waits[17] -= time.Millisecond
			return waits
		})},
		{"never locks out for good", "weaver/throttle/whole-schedule", running(func(waits []time.Duration) []time.Duration { return waits[:19] })},
		{"gives a sixth free guess", "weaver/throttle/crowd-gets-no-extra-guess", running(func(waits []time.Duration) []time.Duration {
			return slices.Insert(waits, 0, 0)
		})},
		{"a reboot lifts the wait", "weaver/throttle/reboot-does-not-shorten-a-wait", func(_ *testing.T, target *conform.Target) {
			target.Lab = brokenLab{target.Lab, func(ctx context.Context, lab conform.Lab) error {
				_, err := lab.Advance(ctx, time.Hour)
				return err
			}}
		}},
		{"tokens outlive a reboot", "keymint/enrollment/reboot-keeps-keys-but-no-token", func(_ *testing.T, target *conform.Target) {
			target.Lab = brokenLab{target.Lab, func(context.Context, conform.Lab) error { return nil }}
		}},
		{"passwords end at a NUL", "gatekeeper/every-password-byte-matters", func(t *testing.T, target *conform.Target) {
			altering(t, &target.Gatekeeper, func(r *gatekeeper.EnrollRequest) { r.NewPassword, _, _ = bytes.Cut(r.NewPassword, []byte{0}) })
			altering(t, &target.Gatekeeper, func(r *gatekeeper.VerifyRequest) { r.Password, _, _ = bytes.Cut(r.Password, []byte{0}) })
		}},
		{"drops the challenge", "gatekeeper/verify-gives-token", func(t *testing.T, target *conform.Target) {
			altering(t, &target.Gatekeeper, func(r *gatekeeper.VerifyRequest) { r.Challenge = 0 })
		}},
		{"re-enrolls without the old password", "gatekeeper/trusted-reenroll-keeps-sid", func(t *testing.T, target *conform.Target) {
			altering(t, &target.Gatekeeper, func(r *gatekeeper.EnrollRequest) { r.CurrentHandle = nil })
		}},
		{"ignores the key's last byte", "weaver/wrong-key-gives-no-value", func(t *testing.T, target *conform.Target) {
			altering(t, &target.Weaver, func(r *weaver.ReadRequest) { r.Key[15] = r.Key[0] })
		}},
		{"binds keys to nobody", "keymint/enrollment/untrusted-reenroll-loses-keys", func(t *testing.T, target *conform.Target) {
			altering(t, &target.KeyMint, func(r *keymint.GenerateKeyRequest) { r.Params = append(r.Params[:5], keymint.TagNoAuthRequired.Set()) })
		}},
		{"accepts a replayed write", "rpmb/replayed-write-is-refused", lax(func(frame *rpmb.Frame, counter uint32) { frame.Counter = counter })},
		{"ignores the MAC", "rpmb/bad-mac-is-refused", lax(func(*rpmb.Frame, uint32) {})},
		{"wraps addresses", "rpmb/write-past-the-end-is-refused", lax(func(frame *rpmb.Frame, _ uint32) { frame.Address %= 100 })},
	} {
		t.Run(broken.flaw, func(t *testing.T) {
			t.Parallel()
			target, cases := labTarget(t, throttle.Android16()), conform.Cases()
			broken.spoil(t, &target)
			result := cases[slices.IndexFunc(cases, func(c conform.Case) bool { return c.Name == broken.caughtBy })].Run(t.Context(), target)
			if t.Log(result.Detail); result.Outcome != conform.Failed {
				t.Errorf("%s %s", result.Name, result.Outcome)
			}
		})
	}
}
