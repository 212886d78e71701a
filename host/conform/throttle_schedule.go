package conform

import (
	"fmt"
	"time"

	"github.com/swtee/swtee/tee/throttle"
)

// mostTime is how far one case moves a clock.
const mostTime = 100 * year

func (l limiter) needPolicy() {
	if l.policy == nil {
		l.lacks(NeedsPolicy, "the target's policy is not known")
	}
}

// steps is how many failures bring the policy to its last wait.
func (l limiter) steps() uint32 {
	if l.policy.Window != nil {
		return l.policy.Window.Threshold
	}
	return uint32(len(l.policy.Waits))
}

// failure makes the nth wrong guess in a row, and checks its wait against the policy.
func (l limiter) failure(n uint32) pause {
	when, reported := fmt.Sprint("after failure ", n), l.miss()
	wait := pause{l.policy.Penalty(n), reported.began}
	switch {
	case reported.left == unsaid && wait.left > 0:
		l.hasLeft(when, wait)
	case reported.left != unsaid:
		l.reports(when, reported.left, wait, l.tolerance()/10) // no clock is needed to say it
		l.want(reported.left <= wait.left, "a wait of "+throttle.FormatDuration(wait.left), "%s, the wait is %v", when, reported.left)
	}
	return wait
}

func (l limiter) climbToFirstWait() {
	n := uint32(1)
	for l.failure(n).left == 0 {
		n++
	}
}

// wholeSchedule tries each step just before it is due, and when it is.
func wholeSchedule(l limiter) {
	l.wait(time.Millisecond, 0)
	l.needPolicy()
	l.tryReboot() // the clock must have room for the whole schedule
	steps, total := l.steps(), time.Duration(0)
	if l.policy.Window == nil {
		steps = max(steps+1, 260) // the last wait repeats, beyond what one byte counts
	}
	for n := uint32(1); n <= steps && total < mostTime; n++ {
		wait := l.failure(n)
		switch {
		case wait.left == throttle.Forever:
			l.staysLockedOut(wait)
			l.checksTheLastGuess(n)
			return
		case n > l.steps():
			l.wait(wait.left, 0)
		default:
			l.sitOut(fmt.Sprint("after failure ", n), wait, 0)
		}
		total += wait.left
	}
	l.ok("the right guess at the end of the schedule", l.right())
}

func (l limiter) staysLockedOut(wait pause) {
	l.wait(50*year, 0)
	l.hasLeft("50 years after the last guess", wait)
	for range 260 { // a count of one byte would come round
		l.reports("with no guesses left", l.miss().left, wait, 0)
	}
	if l.tryReboot() {
		l.hasLeft("with no guesses left, after a reboot", wait)
		l.wait(50*year, 0)
		l.hasLeft("with no guesses left, 50 years after a reboot", wait)
		l.reboot()
	}
}

func (l limiter) checksTheLastGuess(last uint32) {
	l.renew()
	for n := uint32(1); n < last; n++ {
		l.wait(l.failure(n).left, 0)
	}
	l.ok(fmt.Sprintf("the right guess as guess %d, the last one allowed", last), l.right())
	l.failure(1)
}

// waitsGoOn guesses as fast as it is let. It needs no policy.
func waitsGoOn(l limiter) {
	l.wait(time.Millisecond, 0)
	l.tryReboot()
	// The weakest schedule that Android has allowed.
	allowed := throttle.AndroidLegacy()
	if l.policy != nil {
		allowed = *l.policy
	}
	const enough = 3 * mostFreeGuesses
	began, advanced := time.Now(), time.Duration(0)
	for made := 0; made < enough && advanced < year; {
		guesses, free, wait := l.exhaust()
		made += min(guesses, free+1)
		passed := advanced + l.mayHavePassed(began) + time.Second
		most := allowed.MaxGuesses(passed)
		l.want(int64(made) <= most, fmt.Sprintf("at most %d, as under %v", most, allowed), "%d guesses were taken in %s", made, throttle.FormatDuration(passed.Round(time.Second)))
		if wait.left >= min(l.longest, mostTime) {
			return
		}
		l.wait(wait.left, 0)
		advanced += wait.left
	}
}
