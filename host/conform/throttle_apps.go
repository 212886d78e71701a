package conform

import (
	"errors"
	"fmt"

	"github.com/swtee/swtee/tee/throttle"
)

// appThrottleCases are about what only one of the two apps has.
func appThrottleCases() []Case {
	return []Case{
		ruled("gatekeeper/throttle/reenroll-is-throttled", reenrollIsThrottled, "a re-enroll is a guess, in the same count as verify"),
		ruled("gatekeeper/throttle/reenroll-is-counted-before-comparing", reenrollIsCountedBeforeComparing, "without storage, a re-enroll is refused even with the right password"),
		ruled("gatekeeper/throttle/foreign-handle-resets-nothing", foreignHandleResetsNothing, "a handle with another SID changes nothing in the user's record"),
		ruled("gatekeeper/throttle/handles-share-a-count", handlesShareACount, "all of a user's handles have one count and one wait"),
		ruled("gatekeeper/throttle/repeated-guess-is-counted", repeatedGuessIsCounted, "Gatekeeper counts every wrong guess, even the same one again"),
		ruled("gatekeeper/throttle/enroll-clears-the-wait", func(r *run) { renewalClearsTheWait(r.gatekeeperLimiter(0)) },
			"an enroll without a current password is never throttled, and starts a new count"),
		ruled("weaver/throttle/write-clears-the-wait", func(r *run) { renewalClearsTheWait(r.weaverLimiter(0)) }, "a write works during a wait, and starts a new count"),
	}
}

// reenrolling makes the limiter's guesses by re-enrolling.
func (u *user) reenrolling() limiter {
	l := u.limiter()
	l.right = func() error {
		_, err := u.reenroll(u.Handle, u.password)
		return err
	}
	l.wrong = func() error {
		_, err := u.reenroll(u.Handle, []byte("0000"))
		return plainlyWrong(err)
	}
	return l
}

func reenrollIsThrottled(r *run) {
	u := r.newUser(0, "1234")
	verifying, reenrolling := u.limiter(), u.reenrolling()
	guesses, free := verifying.measure()
	for _, l := range [][2]limiter{{verifying, reenrolling}, {reenrolling, verifying}} {
		l[0].missFreely(free, "on a new credential")
		more, _, wait := l[1].exhaust()
		r.want(free+more == guesses, fmt.Sprint("a wait at guess ", guesses), "with verify and re-enroll mixed, the wait came at guess %d", free+more)
		verifying.isWaiting("in a verify during the wait", wait)
		reenrolling.isWaiting("in a re-enroll during the wait", wait)
		u.enroll()
	}
	verifying.missFreely(free, "on a new credential")
	next, err := u.reenroll(u.Handle, u.password)
	r.ok("re-enroll", err)
	u.Handle = next.Handle
	verifying.missFreely(free, "after a successful re-enroll")
}

func reenrollIsCountedBeforeComparing(r *run) {
	r.newUser(0, "1234").reenrolling().refusesWithoutStorage("in a re-enroll")
}

func foreignHandleResetsNothing(r *run) {
	l, attacker := r.gatekeeperLimiter(0), r.newUser(1, "9999")
	_, _, wait := l.exhaust()
	_, err := attacker.client.Verify(r.ctx, firstUID, 0, attacker.Handle, attacker.password)
	r.want(isRefusal(err), "a refusal", "another user's handle got %s", describe(err))
	l.isWaiting("after another user's handle was presented", wait)
}

func handlesShareACount(r *run) {
	u := r.newUser(0, "1234")
	l := u.limiter()
	guesses, free := l.measure()
	next, err := u.reenroll(u.Handle, u.password)
	r.ok("re-enroll", err)
	l.missFreely(free, "at the old handle")
	u.Handle, u.password = next.Handle, []byte("5678")
	more, _, _ := l.exhaust()
	r.want(free+more == guesses, fmt.Sprint("a wait at guess ", guesses), "with guesses at two handles, the wait came at guess %d", free+more)
	// These make a handle look like one that some Gatekeepers do not throttle.
	for _, at := range []int{0, flagsAt} {
		u.hasWholeHandle()
		r.want(isRefusal(u.try(xored(u.Handle, at, u.Handle[at]), u.password)), "a refusal", "during the wait, a handle with byte %d cleared was not refused", at)
	}
}

func repeatedGuessIsCounted(r *run) {
	u := r.newUser(0, "1234")
	guesses, _ := u.limiter().measure()
	var err error
	for range guesses {
		err = u.try(u.Handle, []byte("0000"))
	}
	r.want(errors.As(err, new(*throttle.WaitError)), "a wait", "the same wrong guess, %d times, got %s", guesses, describe(err))
}

func renewalClearsTheWait(l limiter) {
	_, free := l.measure()
	l.missFreely(free, "on a new credential")
	l.ok("the right guess at the new credential", l.right())
}
