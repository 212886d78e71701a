package device

import (
	"context"
	"slices"
	"time"

	"github.com/swtee/swtee/host/internal/calls"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/throttle"
)

// A labServer answers those of the control port's calls that move the clock and break things.
type labServer struct{ machine *machine }

func (s labServer) advance(_ context.Context, b *boot, r control.AdvanceRequest) (time.Duration, error) {
	if err := b.clock.Advance(r.By); err != nil {
		return 0, err
	}
	s.machine.reportLab("advance", "by "+throttle.FormatDuration(r.By))
	return b.clock.Now(), nil
}

func (s labServer) struck(_ context.Context, r control.StruckRequest) ([]string, error) {
	return s.machine.faults.commandsSince(time.Unix(0, r.Since)), nil
}

// thisRun waits until an app is ready, and returns a check that it has not ended since.
func thisRun(ctx context.Context, b *boot, app *tee.Instance) (lasts func() bool, _ error) {
	if err := app.Await(ctx); err != nil {
		return nil, err
	}
	restarts := app.Status().Restarts
	return func() bool { return b.isOn() && app.Status().Restarts == restarts }, nil
}

func (s labServer) arm(ctx context.Context, b *boot, r control.ArmRequest) (done control.Done, _ error) {
	storage, err := b.apps.find("storage")
	if err != nil {
		return done, err
	}
	lasts, err := thisRun(ctx, b, storage)
	if err != nil {
		return done, err
	}
	if r == (control.ArmRequest{}) {
		return done, s.clearFaults(ctx, b)
	}
	return done, s.machine.faults.arm(control.Fault{Fault: string(r.Fault), Nth: r.Nth}, lasts, func(id int) error {
		replaced, err := ipc.Call(ctx, b.storageAdmin, boardwire.ArmRequest{Fault: r.Fault, Nth: r.Nth, ID: id})
		s.machine.faults.forget(func(f *loggedFault) bool { return f.id == replaced })
		return err
	})
}

func (s labServer) clearFaults(ctx context.Context, b *boot) error {
	b.apps.unslow()
	if err := b.apps.disarm(ctx); err != nil {
		return err
	}
	if _, err := ipc.Call(ctx, b.storageAdmin, boardwire.ArmRequest{}); err != nil {
		return err
	}
	s.machine.faults.forget(func(*loggedFault) bool { return true })
	return nil
}

func (s labServer) expire(ctx context.Context, b *boot, _ control.ExpireRequest) (control.Done, error) {
	return control.Done{}, s.machine.faults.arm(control.Fault{Fault: "expire"}, b.isOn, func(id int) error {
		_, err := ipc.Call(ctx, b.storageAdmin, boardwire.ExpireRequest{})
		if err == nil {
			s.machine.faults.struck(id)
		}
		return err
	})
}

// crash returns when the app is back, so that the caller's next call finds it.
func (s labServer) crash(ctx context.Context, b *boot, r control.CrashRequest) (done control.Done, _ error) {
	app, err := b.apps.find(r.App)
	if err != nil {
		return done, err
	}
	_ = s.machine.faults.arm(control.Fault{Fault: "crash", App: r.App}, b.isOn, func(id int) error {
		s.machine.faults.struck(id)
		return nil
	})
	app.Crash()
	return done, app.Await(ctx)
}

func (s labServer) slow(_ context.Context, b *boot, r control.SlowRequest) (done control.Done, _ error) {
	fault := control.Fault{Fault: "slow", App: r.App, DelayMS: r.Delay.Milliseconds()}
	return done, s.machine.faults.arm(fault, b.isOn, func(id int) error {
		if err := b.apps.slow(r.App, r.Delay); err != nil {
			return err
		}
		s.machine.faults.forget(func(f *loggedFault) bool {
			return f.Fault.Fault == "slow" && f.App == r.App && (f.id != id || r.Delay == 0)
		})
		s.machine.bus.Report(ipc.Event{From: "lab", To: r.App, Op: "fault", Result: "armed", Detail: fault.Command()})
		return nil
	})
}

func (s labServer) failCall(ctx context.Context, b *boot, r control.FailCallRequest) (done control.Done, _ error) {
	own, lasts := false, b.isOn
	if !slices.Contains(normalWorldPorts(b.android.ports), calls.Port(r.App)) {
		app, err := b.apps.find(r.App)
		if err != nil {
			return done, err
		}
		if lasts, err = thisRun(ctx, b, app); err != nil {
			return done, err
		}
		own = !isBuiltIn(app.Status().UUID)
	}
	fault, err := callFault(r, own)
	if err != nil {
		return done, err
	}
	listed := control.Fault{Fault: "error", App: r.App, Op: r.Operation, Code: r.Code, Nth: r.Nth, Times: r.Times}
	return done, s.machine.faults.arm(listed, lasts, func(id int) error {
		fault.ID = id
		return b.apps.inject(ctx, r.App, fault)
	})
}
