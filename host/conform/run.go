package conform

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/ipc"
)

// drift is how far a running clock may move between two calls.
const drift = 3 * time.Second

// A run is one case in progress. Its methods end the case by panicking with a
// verdict, so only the case's own goroutine may call them.
type run struct {
	Target
	ctx      context.Context
	cleanups []func()
}

type verdict struct {
	outcome Outcome
	detail  string
}

func (r *run) failf(format string, args ...any) { panic(verdict{Failed, fmt.Sprintf(format, args...)}) }

func (r *run) skipf(format string, args ...any) {
	panic(verdict{Skipped, fmt.Sprintf(format, args...)})
}

// expect fails the case unless condition holds.
func (r *run) expect(condition bool, format string, args ...any) {
	if !condition {
		r.failf(format, args...)
	}
}

// ok fails the case if the step failed.
func (r *run) ok(step string, err error) { r.expect(err == nil, "%s: %v", step, err) }

// refused fails the case unless the step failed with want.
func (r *run) refused(step string, err, want error) {
	r.expect(errors.Is(err, want), "%s: got %s, want %v", step, describe(err), want)
}

func describe(err error) string {
	if err == nil {
		return "success"
	}
	return err.Error()
}

func (r *run) cleanup(undo func()) { r.cleanups = append(r.cleanups, undo) }

func connect[Client interface{ Close() error }](r *run, name string, dial ipc.Dialer, newClient func(ipc.Dialer) Client) Client {
	if dial == nil {
		r.skipf("the target has no %s", name)
	}
	client := newClient(dial)
	r.cleanup(func() { client.Close() })
	return client
}

func (r *run) gatekeeper() *hal.Gatekeeper {
	return connect(r, "Gatekeeper", r.Gatekeeper, hal.NewGatekeeper)
}

func (r *run) weaver() *hal.Weaver { return connect(r, "Weaver", r.Weaver, hal.NewWeaver) }

func (r *run) keyMint() *hal.KeyMint { return connect(r, "KeyMint", r.KeyMint, hal.NewKeyMint) }

func (r *run) needLab() {
	if r.Lab == nil {
		r.skipf("the target's clock and power cannot be controlled")
	}
}

// wait lets time pass for the target: at once in a lab, and otherwise for real
// if that takes no more than limit.
func (r *run) wait(d, limit time.Duration) {
	if r.Lab != nil {
		_, err := r.Lab.Advance(r.ctx, d)
		r.ok("advancing the clock", err)
		return
	}
	if d > limit {
		r.skipf("the target's clock cannot be moved, and %v is too long to wait", d)
	}
	select {
	case <-time.After(d):
	case <-r.ctx.Done():
		r.ok("waiting", r.ctx.Err())
	}
}

func (r *run) reboot() {
	r.needLab()
	r.ok("rebooting", r.Lab.Reboot(r.ctx))
}

// slack is how far from exact a wait that the target reports may be.
func (r *run) slack() time.Duration {
	if r.ManualClock {
		return 0
	}
	return drift
}
