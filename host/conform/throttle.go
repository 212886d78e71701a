package conform

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	// Android requires a wait within so many wrong guesses in a row.
	mostFreeGuesses = 20
	// realTimeout covers the first wait of both of Android's schedules.
	realTimeout = 70 * time.Second
	crowd       = 100
)

// A limiter is a credential behind one of the two apps, seen the same way.
type limiter struct {
	*run
	policy       *throttle.Policy
	right, wrong func() error // safe for concurrent use
	// longest is the longest wait that the wire can report.
	longest time.Duration
}

func (r *run) gatekeeperLimiter(n int) limiter {
	u := r.newUser(n, "1234")
	return limiter{
		run: r, policy: r.GatekeeperPolicy, longest: math.MaxInt32 * time.Millisecond,
		right: func() error { return u.try(u.Handle, u.password) },
		wrong: func() error { return plainlyWrong(u.try(u.Handle, []byte("0000"))) },
	}
}

func (r *run) weaverLimiter(n int) limiter {
	s := r.newSlot(n, 1)
	r.cleanup(func() { _ = s.client.Write(r.ctx, s.number, s.key, s.value) }) // lifts the wait
	return limiter{
		run: r, policy: r.WeaverPolicy, longest: throttle.Forever,
		right: func() error { return s.try(s.key) },
		wrong: func() error { return s.try(s.wrongKey()) },
	}
}

func throttleCases() (cases []Case) {
	for _, app := range []struct {
		name    string
		limiter func(*run, int) limiter
	}{{"gatekeeper", (*run).gatekeeperLimiter}, {"weaver", (*run).weaverLimiter}} {
		for _, c := range []struct {
			name  string
			check func(limiter)
		}{
			{"wait-refuses-the-right-guess", waitRefusesTheRightGuess},
			{"wait-ends", waitEnds},
			{"success-clears-the-count", successClearsTheCount},
			{"whole-schedule", wholeSchedule},
			{"reboot-keeps-the-count", rebootKeepsTheCount},
			{"reboot-does-not-shorten-a-wait", rebootDoesNotShortenAWait},
			{"crowd-gets-no-extra-guess", crowdGetsNoExtraGuess},
			{"others-are-not-held-up", func(l limiter) {
				other := app.limiter(l.run, 1)
				l.exhaust()
				l.ok("the right guess at another credential", other.right())
			}},
		} {
			cases = append(cases, Case{app.name + "/throttle/" + c.name, func(r *run) { c.check(app.limiter(r, 0)) }})
		}
	}
	return append(cases,
		Case{"gatekeeper/throttle/reenroll-is-throttled", reenrollIsThrottled},
		Case{"gatekeeper/throttle/foreign-handle-resets-nothing", foreignHandleResetsNothing},
		Case{"weaver/throttle/write-clears-the-wait", writeClearsTheWait})
}

// waitIn returns the wait that a refusal reports.
func waitIn(err error) (wait time.Duration, refused bool) {
	if wrong, ok := errors.AsType[*throttle.WrongError](err); ok {
		return wrong.Wait, true
	}
	if waiting, ok := errors.AsType[*throttle.WaitError](err); ok {
		return waiting.Left, true
	}
	return 0, false
}

// miss makes a wrong guess, and returns the wait that follows.
func (l limiter) miss() time.Duration {
	err := l.wrong()
	wait, refused := waitIn(err)
	l.expect(refused, "a wrong guess got %s", describe(err))
	return wait
}

// exhaust guesses wrong until a wait starts.
func (l limiter) exhaust() (guesses int, wait time.Duration) {
	for guesses = 1; guesses <= mostFreeGuesses; guesses++ {
		if wait = l.miss(); wait > 0 {
			return guesses, wait
		}
	}
	l.failf("%d wrong guesses in a row started no wait", mostFreeGuesses)
	return 0, 0
}

// isWaiting checks that the right guess is refused, and returns the time left.
func (l limiter) isWaiting(when string) time.Duration {
	err := l.right()
	waiting, ok := errors.AsType[*throttle.WaitError](err)
	l.expect(ok && waiting.Left > 0, "%s, the right guess got %s, not a wait", when, describe(err))
	return waiting.Left
}

func (l limiter) reports(when string, got, want time.Duration) {
	want = min(want, l.longest)
	l.expect(want-l.slack() <= got && got <= want, "%s, the wait is %s, want %s",
		when, throttle.FormatDuration(got), throttle.FormatDuration(want))
}

func (l limiter) canOutwait(wait time.Duration) {
	if wait >= l.longest {
		l.skipf("the first wait is too long to sit out")
	}
}

func waitRefusesTheRightGuess(l limiter) {
	_, wait := l.exhaust()
	for range 3 {
		left := l.isWaiting("during the wait")
		l.expect(left <= wait, "refused guesses lengthened the wait from %v to %v", wait, left)
		l.miss()
	}
}

func waitEnds(l limiter) {
	_, wait := l.exhaust()
	l.canOutwait(wait)
	l.wait(wait, realTimeout)
	l.ok("the right guess after the wait", l.right())
}

func successClearsTheCount(l limiter) {
	if l.policy != nil && l.policy.Penalty(2) > 0 {
		l.skipf("the policy allows no free guess")
	}
	for range mostFreeGuesses {
		l.expect(l.miss() == 0, "a single wrong guess after a success started a wait")
		l.ok("the right guess", l.right())
	}
}

// wholeSchedule tries each step just before it is due, and when it is.
func wholeSchedule(l limiter) {
	l.needLab()
	if l.policy == nil {
		l.skipf("the target's policy is not known")
	}
	l.reboot() // the clock must have room for the whole schedule
	steps, early := uint32(len(l.policy.Waits)), max(l.slack(), time.Millisecond)
	if l.policy.Window != nil {
		steps = l.policy.Window.Threshold
	}
	for n := uint32(1); n <= steps; n++ {
		when, wait := fmt.Sprintf("after failure %d", n), l.policy.Penalty(n)
		l.reports(when, l.miss(), wait)
		switch {
		case wait == throttle.Forever:
			l.wait(50*365*24*time.Hour, 0)
			l.reports("50 years "+when, l.isWaiting("50 years "+when), wait)
			l.reboot()
			l.isWaiting("with no guesses left, after a reboot")
			return
		case wait > early:
			l.wait(wait-early, 0)
			l.reports("just before the end of the wait "+when, l.isWaiting("just early "+when), early)
			l.wait(early, 0)
		default:
			l.wait(wait, 0)
		}
	}
	l.ok("the right guess at the end of the schedule", l.right())
}

func rebootKeepsTheCount(l limiter) {
	l.needLab()
	for range mostFreeGuesses {
		if l.miss() > 0 {
			return
		}
		l.reboot()
	}
	l.failf("%d wrong guesses with reboots between started no wait", mostFreeGuesses)
}

func rebootDoesNotShortenAWait(l limiter) {
	l.needLab()
	l.wait(time.Hour, 0) // so that the old clock is ahead of the new
	_, wait := l.exhaust()
	l.canOutwait(wait)
	l.wait(wait/2, 0)
	l.reboot()
	l.reports("after a reboot", l.isWaiting("after a reboot"), wait)
	l.wait(wait, 0)
	l.ok("the right guess, one wait after the reboot", l.right())
}

func crowdGetsNoExtraGuess(l limiter) {
	if l.policy == nil {
		l.skipf("the target's policy is not known")
	}
	free := uint32(0)
	for free < crowd && l.policy.Penalty(free+1) == 0 {
		free++
	}
	var guessers sync.WaitGroup
	refusals := make([]error, crowd)
	for i := range refusals {
		guessers.Go(func() { refusals[i] = l.wrong() })
	}
	guessers.Wait()
	var unthrottled uint32
	for _, err := range refusals {
		wait, refused := waitIn(err)
		l.expect(refused, "a wrong guess got %s", describe(err))
		if wait == 0 {
			unthrottled++
		}
	}
	l.expect(unthrottled == free, "%d guesses at once got %d without a wait, want %d", crowd, unthrottled, free)
	l.reports("after the crowd", l.isWaiting("after the crowd"), l.policy.Penalty(free+1))
}

func reenrollIsThrottled(r *run) {
	u := r.newUser(0, "1234")
	l := limiter{
		run:   r,
		right: func() error { return u.try(u.Handle, u.password) },
		wrong: func() error {
			_, err := u.client.Reenroll(r.ctx, u.uid, u.Handle, []byte("0000"), []byte("5678"))
			return plainlyWrong(err)
		},
	}
	l.exhaust()
	l.isWaiting("after wrong re-enrollments")
	_, err := u.client.Reenroll(r.ctx, u.uid, u.Handle, u.password, []byte("5678"))
	r.expect(errors.As(err, new(*throttle.WaitError)), "during the wait, re-enroll got %s", describe(err))
}

// plainlyWrong reads Gatekeeper's general failure as a wrong guess with no wait.
func plainlyWrong(err error) error {
	if errors.Is(err, gatekeeperwire.ErrGeneral) {
		return &throttle.WrongError{}
	}
	return err
}

func foreignHandleResetsNothing(r *run) {
	l, attacker := r.gatekeeperLimiter(0), r.newUser(1, "9999")
	l.exhaust()
	attacker.uid = firstUID
	r.expect(attacker.try(attacker.Handle, attacker.password) != nil, "another user's handle was accepted")
	attacker.uid++
	l.isWaiting("after another user's handle was presented")
}

func writeClearsTheWait(r *run) {
	r.weaverLimiter(0).exhaust()
	r.newSlot(0, 2).holdsItsValue()
}
