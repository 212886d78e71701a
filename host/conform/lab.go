package conform

import (
	"context"
	"errors"
	"time"
)

const (
	// drift is how far a running clock may move between two calls.
	drift = 3 * time.Second
	// coarseness is how far a running clock may be from what has passed.
	coarseness = 250 * time.Millisecond

	// A case that runs late is tried again with three times its margin.
	firstMargin = time.Second
	lastMargin  = 9 * time.Second

	year = 365 * 24 * time.Hour
)

// control has the lab do something, and reports whether it could.
func (r *run) control(step string, do func() error) bool {
	if r.Lab == nil {
		return false
	}
	r.deadline.Stop()
	err := do()
	r.deadline.Reset(caseTimeout)
	if errors.Is(err, errors.ErrUnsupported) {
		return false
	}
	if err != nil {
		r.last.note("", nil, nil)
	}
	r.ok(step, err)
	return true
}

func (r *run) tryAdvance(by time.Duration) bool {
	return r.control("advancing the clock", func() error {
		_, err := r.Lab.Advance(r.ctx, by)
		return err
	})
}

// wait lets time pass for the target: at once in a lab, and otherwise for real
// if that takes no more than limit.
func (r *run) wait(d, limit time.Duration) {
	if d <= 0 || r.tryAdvance(d) {
		return
	}
	if d > limit || r.ManualClock {
		r.lacks(NeedsAdvance, "the target's clock cannot be moved")
	}
	select {
	case <-time.After(d):
	case <-r.ctx.Done():
		r.ok("waiting", context.Cause(r.ctx))
	}
}

// waitAWhile lets a long time pass in a lab, or else a short one, and returns which.
func (r *run) waitAWhile(long time.Duration) time.Duration {
	if r.tryAdvance(long) {
		return long
	}
	short := min(long, 5*coarseness)
	r.wait(short, short)
	return short
}

func (r *run) tryReboot() bool {
	return r.control("rebooting", func() error { return r.Lab.Reboot(r.ctx) })
}

func (r *run) reboot() {
	if !r.tryReboot() {
		r.lacks(NeedsReboot, "the target cannot be rebooted")
	}
}

// withoutStorage runs do while every write to the target's storage fails.
func (r *run) withoutStorage(do func()) {
	lab, can := r.Lab.(StorageLab)
	isOff := false
	r.cleanup(func() {
		if isOff { // the case has failed or was interrupted, and that is what it reports
			_ = lab.SetStorage(context.WithoutCancel(r.ctx), true)
		}
	})
	isOff = can && r.control("switching storage off", func() error { return lab.SetStorage(r.ctx, false) })
	if !isOff {
		r.lacks(NeedsStorage, "the target's storage cannot be switched off")
	}
	do()
	r.ok("switching storage on", lab.SetStorage(r.ctx, true))
	isOff = false
}

// tolerance is how far the target's clock may be from exact.
func (r *run) tolerance() time.Duration {
	if r.ManualClock {
		return 0
	}
	return coarseness
}

// mayHavePassed is the most that the target's clock can have moved by itself.
func (r *run) mayHavePassed(since time.Time) time.Duration {
	if r.ManualClock {
		return 0
	}
	const skew = 100 // its clock may be a hundredth faster than ours
	passed := time.Since(since)
	return passed + passed/skew
}
