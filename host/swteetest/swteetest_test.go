package swteetest_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/swteetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type enrolled struct {
	*swteetest.Device
	t *testing.T
	hal.Enrollment
}

func newUser(t *testing.T) enrolled {
	t.Parallel()
	d := swteetest.New(t)
	user, err := d.Gatekeeper.Enroll(t.Context(), 0, []byte("1234"))
	if err != nil {
		t.Fatal(err)
	}
	return enrolled{d, t, user}
}

func (u enrolled) verify(password string, want error) {
	u.t.Helper()
	if _, err := u.Gatekeeper.Verify(u.t.Context(), 0, 0, u.Handle, []byte(password)); !errors.Is(err, want) {
		u.t.Fatalf("verify %s: got %v, want %v", password, err, want)
	}
}

func (u enrolled) failures(want uint32) {
	u.t.Helper()
	if state, err := u.Gatekeeper.Throttle(u.t.Context(), 0); err != nil || state.Failures != want {
		u.t.Fatalf("got %+v, %v; want %d failures", state, err, want)
	}
}

func TestABrokenWriteWithholdsTheTokenAndTheDeviceRecovers(t *testing.T) {
	// The count after a right guess whose first or second write was struck.
	for fault, counts := range map[device.WriteFault][2]uint32{
		device.FailWrite: {0, 1}, device.LoseWrite: {0, 1}, device.ReplayWrite: {1, 0}, device.CutPower: {1, 0},
	} {
		for i, count := range counts {
			t.Run(fmt.Sprint(fault, " at write ", i+1), func(t *testing.T) {
				u := newUser(t)
				u.Advance(time.Hour)
				u.BreakWrite(fault, i+1)
				u.verify("1234", gatekeeper.ErrGeneral)
				u.failures(count)
				u.verify("1234", nil)
				if status, err := u.Control.Status(t.Context()); err != nil || (status.UptimeMS == 0) != (fault == device.CutPower) {
					t.Errorf("the uptime is %d ms, %v", status.UptimeMS, err)
				}
			})
		}
	}
}

func TestACrashLosesNoCount(t *testing.T) {
	u := newUser(t)
	for i, app := range []string{"gatekeeper", "storage", "keymint", "hwkey"} {
		u.verify("0000", gatekeeper.ErrGeneral)
		u.Crash(app)
		u.failures(uint32(i + 1))
	}
	u.verify("1234", nil)
}

func TestARestoreUndoesGuessesAndEvenExpiry(t *testing.T) {
	u := newUser(t)
	u.verify("0000", gatekeeper.ErrGeneral)
	u.Snapshot("one")
	u.verify("0000", gatekeeper.ErrGeneral)
	if err := u.Control.ExpireCounter(t.Context()); err != nil {
		t.Fatal(err)
	}
	u.verify("1234", gatekeeper.ErrGeneral)
	u.Reboot()
	u.failures(2)
	if status, _ := u.Control.Status(t.Context()); status.Storage.WriteCounter != math.MaxUint32 || status.Storage.Fault == "" {
		t.Errorf("storage is %+v", status.Storage)
	}
	u.Restore("one")
	u.failures(1)
	u.verify("1234", nil)
}

func TestATraceShowsEachHopOfAVerify(t *testing.T) {
	u := newUser(t)
	trace, err := u.Control.Trace(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer trace.Close()
	u.verify("0000", gatekeeper.ErrGeneral)
	events, _, err := trace.Next(t.Context(), true)
	var got []string
	for _, e := range events {
		if e.Counter != nil {
			e.Detail = "with its counter"
		}
		got = append(got, fmt.Sprint(e.From, " ", e.To, " ", e.Op, " ", e.Result, " ", e.Detail))
	}
	for _, want := range []string{
		"client gatekeeper verify GENERAL_FAILURE wrong credential", "gatekeeper keymint getTokenKey ok ",
		"gatekeeper storage commit ok ", "storage rpmb write ok with its counter",
	} {
		if !slices.Contains(got, want) {
			t.Errorf("%q is not among %q, %v", want, got, err)
		}
	}
}

func BenchmarkNew(b *testing.B) {
	for range b.N {
		// Only New is timed; each device is stopped before the next is made.
		stops := &cleanups{TB: b}
		swteetest.New(stops)
		b.StopTimer()
		for _, stop := range slices.Backward(stops.list) {
			stop()
		}
		b.StartTimer()
	}
}

type cleanups struct {
	testing.TB
	list []func()
}

func (c *cleanups) Cleanup(f func()) { c.list = append(c.list, f) }
