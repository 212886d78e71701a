package conform

import (
	"errors"
	"fmt"
	"time"

	"github.com/swtee/swtee/tee/throttle"
)

// bootAllowance is more than a clock reads once its board has booted.
const bootAllowance = 10 * time.Minute

func rebootKeepsTheCount(l limiter) {
	guesses, free := l.measure()
	l.missFreely(free, "on a new credential")
	l.ok("the right guess", l.right())
	for n := 1; n <= guesses; n++ {
		if n <= free+1 {
			l.reboot()
		}
		if wait := l.miss(); n <= free {
			l.want(wait.left <= unsaid, "no wait", "after a success and a reboot, wrong guess %d met a wait", n)
		} else if n == guesses {
			l.want(wait.left > unsaid, "a wait", "%d wrong guesses with reboots between started no wait", n)
		}
	}
}

func rebootDoesNotShortenAWait(l limiter) {
	// The old clock is ahead of the new one in the first round, and behind it in the second.
	for _, uptime := range []time.Duration{time.Hour, 0} {
		l.reboot()
		canAdvance := l.tryAdvance(max(uptime, time.Millisecond))
		_, _, whole := l.exhaust()
		l.canOutwait(whole)
		rest := whole
		if half := (whole.left / 2).Truncate(time.Millisecond); canAdvance {
			l.wait(half, 0)
			rest.left -= half
		}
		l.reboot()
		l.waitsAtLeast("after a reboot", rest)
		if !canAdvance {
			return
		}
		if early := rest.left / 2; early > time.Millisecond {
			l.wait(early.Truncate(time.Millisecond), 0)
			l.isWaiting("a while after a reboot", pause{early, rest.began})
		}
		l.outlastReboot(whole.left, uptime+bootAllowance)
		l.ok("the right guess, one wait after the reboot", l.right())
	}
}

// waitsAtLeast allows a wait to have begun again.
func (l limiter) waitsAtLeast(when string, wait pause) {
	got := l.isWaiting(when, wait)
	least := min(l.longest, wait.left-l.mayHavePassed(wait.began)-l.tolerance())
	l.want(got >= least, "at least "+throttle.FormatDuration(min(l.longest, wait.left)), "%s, the wait is %s", when, throttle.FormatDuration(got))
}

// outlastReboot sits out a wait that began at some uptime of the boot before.
func (l limiter) outlastReboot(wait, uptime time.Duration) {
	if l.keepsDeadline {
		wait += uptime
	}
	l.wait(wait, 0)
}

func rebootKeepsTheSchedule(l limiter) {
	l.wait(time.Millisecond, 0)
	l.needPolicy()
	l.reboot()
	uptime := bootAllowance
	for n := uint32(1); n <= min(l.steps(), mostFreeGuesses) && uptime < mostTime/2; n++ {
		wait := l.failure(n)
		if wait.left == 0 {
			continue
		}
		l.reboot()
		l.waitsAtLeast(fmt.Sprintf("after failure %d and a reboot", n), wait)
		if wait.left == throttle.Forever {
			return
		}
		l.outlastReboot(wait.left, uptime)
		uptime += wait.left + bootAllowance
	}
	l.ok("the right guess after the last wait", l.right())
}

func (l limiter) refusesWithoutStorage(when string) {
	l.withoutStorage(func() {
		err := l.right()
		l.want(isRefusal(err), "a refusal", "with storage off %s, the right guess got %s", when, describe(err))
	})
}

func countIsStoredBeforeComparing(l limiter) {
	l.refusesWithoutStorage("and no failure counted")
	l.ok("the right guess with storage on again", l.right())
	if wait := l.miss(); wait.left <= unsaid {
		l.refusesWithoutStorage("after one failure")
	}
	l.renew()
	_, _, wait := l.exhaust()
	l.refusesWithoutStorage("during a wait")
	l.isWaiting("after storage was off during a wait", wait)
}

func storageFaultTellsNothing(l limiter) {
	_, free := l.measure()
	// After the free guesses, the refusal of a wrong one would bring a wait.
	for _, failures := range []int{0, free} {
		answer := func(guess func() error) (kind string) {
			l.renew()
			l.missFreely(failures, "on a new credential")
			l.withoutStorage(func() { kind = kindOf(plainlyWrong(guess())) })
			return kind
		}
		right, wrong := answer(l.right), answer(l.wrong)
		l.want(right == wrong, right, "with storage off after %d failures, the right guess got %q and a wrong one %q", failures, right, wrong)
	}
}

// kindOf describes an answer without the length of its wait.
func kindOf(err error) string {
	wait, refused := waitIn(err)
	switch {
	case errors.As(err, new(*throttle.WaitError)):
		return "a wait"
	case refused && wait > unsaid:
		return "wrong, with a wait"
	case refused:
		return "wrong"
	case isRefusal(err):
		return "a failure"
	}
	return describe(err)
}
