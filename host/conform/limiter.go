package conform

import (
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	weaverwire "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	// Android requires a wait within so many wrong guesses in a row.
	mostFreeGuesses = 20
	// AOSP's Weaver answers a wrong key with [2, 2], which says nothing of a wait.
	unsaid = 2 * time.Millisecond
)

// A limiter is a credential behind one of the two apps, seen the same way.
type limiter struct {
	*run
	policy *throttle.Policy
	// These are safe for concurrent use. No wrong guess is made twice, since a
	// Weaver need not count a repeated one.
	right, wrong func() error
	// renew replaces the credential, as anyone may without knowing it.
	renew func()
	// longest is the longest wait that the wire can report.
	longest time.Duration
	// keepsDeadline allows a wait to last, after a reboot, until the new clock has passed
	// the old one's deadline. AOSP's Weaver does that.
	keepsDeadline bool
	// Nothing in harmless may clear the count or lift a wait, and nothing in uncounted may count.
	harmless, uncounted []action
}

type action struct {
	name string
	do   func()
}

func (r *run) gatekeeperLimiter(n int) limiter { return r.newUser(n, "1234").limiter() }

func (u *user) limiter() limiter {
	var guesses atomic.Uint64
	neighbour := func() *user { return u.newUser(int(u.uid-firstUID)+1, "9999") }
	foreign := action{"another user's handle and password", func() {
		other := neighbour()
		u.want(isRefusal(u.try(other.Handle, other.password)), "a refusal", "another user's handle was not refused")
	}}
	return limiter{
		run: u.run, policy: u.GatekeeperPolicy, longest: math.MaxInt32 * time.Millisecond, renew: u.enroll,
		right: func() error { return u.try(u.Handle, u.password) },
		wrong: func() error {
			n := guesses.Add(1)
			_, err := u.client.Verify(u.ctx, u.uid, n, u.Handle, fmt.Appendf(nil, "x%03d", n))
			return plainlyWrong(err)
		},
		uncounted: []action{foreign},
		harmless: []action{
			foreign,
			{"a handle with another SID", func() { _ = u.try(withSID(u.Handle, u.SID+1), u.password) }},
			{"a re-enroll with a handle of another SID", func() { _, _ = u.reenroll(withSID(u.Handle, u.SID+1), u.password) }},
			{"an enroll with an empty password", func() { _, _ = u.client.Enroll(u.ctx, u.uid, nil) }},
			{"another user's success", func() { neighbour().token(0) }},
			{"deleting another user", func() { _ = u.client.DeleteUser(u.ctx, neighbour().uid) }},
			{"the failures of many other users", u.crowdOut},
		},
	}
}

// crowdOut would push the user out of a small table of counts.
func (u *user) crowdOut() {
	const others = 40
	for uid := u.uid + 10; uid < u.uid+10+others; uid++ {
		enrollment, err := u.client.Enroll(u.ctx, uid, []byte("9999"))
		if err != nil { // it need not have room for so many
			return
		}
		defer func() { _ = u.client.DeleteUser(u.ctx, uid) }()
		_, _ = u.client.Verify(u.ctx, uid, 0, enrollment.Handle, []byte("0000"))
	}
}

// plainlyWrong reads Gatekeeper's general failure as a wrong guess with no wait.
func plainlyWrong(err error) error {
	if errors.Is(err, gatekeeperwire.ErrGeneral) {
		return &throttle.WrongError{}
	}
	return err
}

func (r *run) weaverLimiter(n int) limiter {
	s := r.newSlot(n, 1)
	r.cleanup(func() { _ = s.client.Write(r.ctx, s.number, s.key, s.value) }) // lifts the wait
	var guesses atomic.Uint32
	shortKey := action{"a read with a key of the wrong size", func() { _ = s.try(s.key[1:]) }}
	return limiter{
		run: r, policy: r.WeaverPolicy, longest: throttle.Forever, keepsDeadline: true, renew: s.write,
		right: func() error { return s.try(s.key) },
		wrong: func() error {
			n := guesses.Add(1)
			return s.try(xored(xored(xored(s.key, 0, byte(n)), 2, byte(n>>8)), len(s.key)-1, 1))
		},
		uncounted: []action{shortKey},
		harmless: []action{
			shortKey,
			{"a write of the wrong size", func() { _ = s.client.Write(r.ctx, s.number, s.key, s.value[1:]) }},
			{"getConfig", s.hasItsConfig},
			{"another slot's write and success", func() { r.newSlot(n+1, 2).holdsItsValue() }},
		},
	}
}

// isRefusal tells an app's own refusal from success, and from a fault of the wire.
func isRefusal(err error) bool {
	_, isGuess := waitIn(err)
	return isGuess || errors.As(err, new(gatekeeperwire.Error)) || errors.Is(err, weaverwire.ErrFailed)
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

// A pause is what is left of a wait, apart from the real time since it began.
type pause struct {
	left  time.Duration
	began time.Time
}

// miss makes a wrong guess, and returns the wait that it reports, which may be [unsaid].
func (l limiter) miss() pause {
	began := time.Now()
	err := l.wrong()
	wait, refused := waitIn(err)
	l.want(refused, "the refusal of a wrong guess", "a wrong guess got %s", describe(err))
	l.want(wait != 0 || !errors.As(err, new(*throttle.WaitError)), "a wait above zero, or a plain refusal", "a wrong guess was throttled for 0 ms")
	l.isNotNegative(wait)
	return pause{wait, began}
}

func (l limiter) isNotNegative(wait time.Duration) {
	l.want(wait != throttle.Forever || !l.last.hasNegativeDetail(), "at most the largest number that the wire can carry", "the wait is negative")
}

// exhaust guesses wrong until a wait shows. It also returns how many of those guesses
// surely started none.
func (l limiter) exhaust() (guesses, free int, wait pause) {
	previous := pause{began: time.Now()}
	for guesses = 1; guesses <= mostFreeGuesses; guesses++ {
		wait = l.miss()
		switch {
		case wait.left <= unsaid:
			previous = wait
		case previous.left == unsaid:
			return guesses, guesses - 2, pause{wait.left, previous.began}
		default:
			return guesses, guesses - 1, wait
		}
	}
	l.fail(fmt.Sprintf("%d wrong guesses in a row started no wait", mostFreeGuesses), "a wait")
	return 0, 0, wait
}

// measure is exhaust, and leaves a new credential.
func (l limiter) measure() (guesses, free int) {
	guesses, free, _ = l.exhaust()
	l.renew()
	return guesses, free
}

// missFreely makes wrong guesses that must start no wait.
func (l limiter) missFreely(count int, when string) {
	for n := range count {
		l.want(l.miss().left <= unsaid, "no wait", "%s, wrong guess %d met a wait", when, n+1)
	}
}

// isWaiting checks that the right guess is refused, and returns the time left.
func (l limiter) isWaiting(when string, wait pause) time.Duration {
	err := l.right()
	waiting, ok := errors.AsType[*throttle.WaitError](err)
	if err == nil && !l.ManualClock && l.mayHavePassed(wait.began)+l.tolerance() >= wait.left {
		l.ranLate = true
		l.skipf("the target or its lab is so slow that a wait ended before it could be tried")
	}
	l.want(ok && waiting.Left > 0, "a wait of about "+throttle.FormatDuration(min(wait.left, l.longest)), "%s, the right guess got %s", when, describe(err))
	l.isNotNegative(waiting.Left)
	return waiting.Left
}

// reports checks a wait that the target has reported.
func (l limiter) reports(when string, got time.Duration, wait pause, tolerance time.Duration) {
	least, most := l.longest, l.longest
	if wait.left != throttle.Forever {
		least = min(least, wait.left-l.mayHavePassed(wait.began)-tolerance)
		most = min(most, wait.left+tolerance)
	}
	l.want(least <= got && got <= most, "a wait of "+throttle.FormatDuration(min(wait.left, l.longest)), "%s, the wait is %s", when, throttle.FormatDuration(got))
}

// hasLeft checks that the right guess is refused, with what is left of the wait.
func (l limiter) hasLeft(when string, wait pause) {
	l.reports(when, l.isWaiting(when, wait), wait, l.tolerance())
}

// sitOut tries the right guess just before a wait ends, and goes on to its end.
func (l limiter) sitOut(when string, wait pause, limit time.Duration) {
	early := l.margin
	if l.ManualClock {
		early = time.Millisecond
	}
	if wait.left <= early {
		l.wait(wait.left, limit)
		return
	}
	began := time.Now()
	if !l.tryAdvance(wait.left - early) {
		l.wait(wait.left-early, limit)
		wait.began = wait.began.Add(min(time.Since(began), wait.left-early)) // that time is accounted for
	}
	l.hasLeft("just before the end of the wait "+when, pause{early, wait.began})
	l.wait(early, limit)
}

func (l limiter) canOutwait(wait pause) {
	if wait.left >= l.longest {
		l.skipf("the first wait is too long to sit out")
	}
}
