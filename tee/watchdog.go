package tee

import (
	"context"
	"fmt"
	"time"

	"github.com/swtee/swtee/ipc"
)

// While an app has calls, the watchdog looks at it once in each watchPeriod. Its patience
// is counted in looks, so that a launcher which was itself suspended blames nobody.
const (
	watchPeriod = time.Second

	reportAfter   = 3 // looks at an app that answers nothing, before it is reported
	callPatience  = 8 // before it is killed
	startPatience = 15
	// occupiedPatience ends even a wait for another app, which may be waiting for this one.
	occupiedPatience = 300
)

// A watchdog tells an app that hangs from one that is busy.
type watchdog struct {
	name   string
	period time.Duration
	pulse  func(context.Context) ipc.Pulse
	vitals func() vitals

	last observation
}

type observation struct {
	vitals
	ipc.Pulse
}

// look observes the app, and returns how much of the last period is held against it.
func (w *watchdog) look(ctx context.Context) time.Duration {
	before := w.last
	w.last = observation{vitals: w.vitals()} // first, since taking the pulse wakes the app
	if w.last.stopped {
		w.last.Silent = true
	} else {
		ctx, cancel := context.WithTimeout(ctx, w.period)
		defer cancel()
		w.last.Pulse = w.pulse(ctx)
	}
	if w.last.Silent {
		w.last.Answered = before.Answered
	}
	return blame(before, w.last, w.period)
}

func blame(before, now observation, period time.Duration) time.Duration {
	switch {
	case now.debugged:
		return 0
	case now.Occupied:
		return period * callPatience / occupiedPatience
	case now.working && !now.stopped:
		// On a loaded machine or a slow disk, only the time that it was given counts.
		return min(now.cpu-before.cpu, period)
	}
	return period
}

// watchStart returns an error if the app does nothing for too long, and nil when ctx ends.
func (w *watchdog) watchStart(ctx context.Context) error {
	looks := time.NewTicker(w.period)
	defer looks.Stop()
	for idle := time.Duration(0); idle < startPatience*w.period; {
		select {
		case <-looks.C:
		case <-ctx.Done():
			return nil
		}
		if blamed := w.look(ctx); !w.last.working { // work has startTimeout
			idle += blamed
		}
	}
	if w.last.stopped {
		return fmt.Errorf("%s did not start: %s", w.name, stoppedBySignal)
	}
	return &ipc.Error{
		Cause:  fmt.Sprintf("%s did not start: its Start has blocked for %v", w.name, startPatience*w.period),
		Remedy: "Start must open the app's ports and return; give other work a goroutine of its own",
	}
}

// watchCalls follows an app until it is idle or over, and then returns "". If it hangs,
// watchCalls returns the cause. After each look, report gets the length of a silence
// that is worth reporting, or zero.
func (w *watchdog) watchCalls(ctx context.Context, over <-chan struct{}, report func(time.Duration)) string {
	looks := time.NewTicker(w.period)
	defer looks.Stop()
	for silence := time.Duration(0); silence < callPatience*w.period; {
		select {
		case <-looks.C:
		case <-over:
			return ""
		case <-ctx.Done():
			return ""
		}
		answered := w.last.Answered
		silence += w.look(ctx)
		if w.last.Calls == 0 && !w.last.Silent {
			report(0)
			return ""
		}
		if w.last.Answered != answered {
			silence = 0
		}
		if w.last.stopped || silence >= reportAfter*w.period && !w.last.Occupied {
			report(silence)
		} else {
			report(0)
		}
	}
	return w.last.fault(callPatience * w.period)
}
