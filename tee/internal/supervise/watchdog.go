// Package supervise watches an app's process from outside, for a hang and for its use of memory.
package supervise

import (
	"context"
	"fmt"
	"time"

	"github.com/swtee/swtee/ipc"
)

// While an app has calls, the watchdog looks at it once in each Period. Its timeouts
// are counted in looks, so that a launcher which was itself suspended kills nobody.
const (
	Period = time.Second

	reportLooks = 3 // looks at an app that answers nothing, before it is reported
	callLooks   = 8 // before it is killed
	startLooks  = 15
	// occupiedLooks ends even a wait for another app, which may be waiting for this one.
	occupiedLooks = 300
)

// A Watchdog tells an app that hangs from one that is busy.
type Watchdog struct {
	Name   string
	Period time.Duration
	Pulse  func(context.Context) ipc.Pulse
	Vitals func() Vitals

	last observation
}

type observation struct {
	Vitals
	ipc.Pulse
}

// look observes the app, and returns for how much of the last period it counts as unresponsive.
func (w *Watchdog) look(ctx context.Context) time.Duration {
	before := w.last
	w.last = observation{Vitals: w.Vitals()} // first, since taking the pulse wakes the app
	if w.last.stopped {
		w.last.Silent = true
	} else {
		ctx, cancel := context.WithTimeout(ctx, w.Period)
		defer cancel()
		w.last.Pulse = w.Pulse(ctx)
	}
	if w.last.Silent {
		w.last.Answered = before.Answered
	}
	return unresponsiveTime(before, w.last, w.Period)
}

func unresponsiveTime(before, now observation, period time.Duration) time.Duration {
	switch {
	case now.debugged:
		return 0
	case now.Occupied:
		return period * callLooks / occupiedLooks
	case now.working && !now.stopped:
		// On a loaded machine or a slow disk, only the time that it was given counts.
		return min(now.cpu-before.cpu, period)
	}
	return period
}

// WatchStart returns an error if the app does nothing for too long, and nil when ctx ends.
func (w *Watchdog) WatchStart(ctx context.Context) error {
	looks := time.NewTicker(w.Period)
	defer looks.Stop()
	for idle := time.Duration(0); idle < startLooks*w.Period; {
		select {
		case <-looks.C:
		case <-ctx.Done():
			return nil
		}
		unresponsive := w.look(ctx)
		if !w.last.working { // work has the launcher's own timeout
			idle += unresponsive
		}
	}
	if w.last.stopped {
		return fmt.Errorf("%s did not start: %s", w.Name, stoppedBySignal)
	}
	return ipc.WithHint(fmt.Errorf("%s did not start: its Start has blocked for %v", w.Name, startLooks*w.Period),
		"Start must open the app's ports and return; give other work a goroutine of its own")
}

// WatchCalls follows an app until it is idle or over, and then returns "". If it hangs,
// WatchCalls returns the cause. After each look, report gets the length of a silence
// that is worth reporting, or zero.
func (w *Watchdog) WatchCalls(ctx context.Context, over <-chan struct{}, report func(time.Duration)) string {
	looks := time.NewTicker(w.Period)
	defer looks.Stop()
	for silence := time.Duration(0); silence < callLooks*w.Period; {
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
		if w.last.stopped || silence >= reportLooks*w.Period && !w.last.Occupied {
			report(silence)
		} else {
			report(0)
		}
	}
	return w.last.Fault(callLooks * w.Period)
}
