package conform

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/swtee/swtee/tee/throttle"
)

const (
	// realTimeout covers the first wait of both of Android's schedules.
	realTimeout = 70 * time.Second
	crowd       = 100
)

func throttleCases() (cases []Case) {
	for _, app := range []struct {
		name    string
		limiter func(*run, int) limiter
	}{{"gatekeeper", (*run).gatekeeperLimiter}, {"weaver", (*run).weaverLimiter}} {
		othersAreNotHeldUp := func(l limiter) {
			other := app.limiter(l.run, 1)
			l.exhaust()
			l.ok("the right guess at another credential", other.right())
		}
		for _, c := range []struct {
			name  string
			check func(limiter)
			rule  string
		}{
			{"wait-refuses-the-right-guess", waitRefusesTheRightGuess, "wrong guesses start a wait, during which right and wrong guesses get the same refusal"},
			{"wait-counts-down", waitCountsDown, "a refusal gives what is left of the wait, and does not lengthen it"},
			{"wait-ends", waitEnds, "a wait ends when it is due, and no sooner"},
			{"success-clears-the-count", successClearsTheCount, "a right guess sets the count back to zero"},
			{"nothing-else-clears-the-count", nothingElseClearsTheCount, "only the right guess, or replacing the credential, clears a count or lifts a wait"},
			{"time-clears-no-count", timeClearsNoCount, "failures are remembered for good, or for as long as the policy's window"},
			{"only-a-guess-is-counted", onlyAGuessIsCounted, "a request that cannot be a guess at this credential is not counted"},
			{"waits-go-on", waitsGoOn, "waits keep coming, and allow no more guesses than Android does"},
			{"whole-schedule", wholeSchedule, "each failure brings the policy's wait, up to the last"},
			{"reboot-keeps-the-count", rebootKeepsTheCount, "a failure, and a success, are stored before the reply"},
			{"reboot-does-not-shorten-a-wait", rebootDoesNotShortenAWait, "a wait goes on after a reboot, and does end"},
			{"reboot-keeps-the-schedule", rebootKeepsTheSchedule, "at every step of the schedule, a reboot keeps the count and the wait"},
			{"count-is-stored-before-comparing", countIsStoredBeforeComparing, "a guess is counted in storage before it is compared, so without storage even the right one is refused"},
			{"storage-fault-tells-nothing", storageFaultTellsNothing, "without storage, right and wrong guesses get the same refusal"},
			{"crowd-gets-no-extra-guess", crowdGetsNoExtraGuess, "guesses that come at once are counted one by one"},
			{"others-are-not-held-up", othersAreNotHeldUp, "each credential has a count and a wait of its own"},
		} {
			cases = append(cases, ruled(app.name+"/throttle/"+c.name, func(r *run) { c.check(app.limiter(r, 0)) }, c.rule))
		}
	}
	return append(cases, appThrottleCases()...)
}

func waitRefusesTheRightGuess(l limiter) {
	_, _, wait := l.exhaust()
	for range 3 {
		left := l.isWaiting("during the wait", wait)
		l.want(left <= wait.left, "at most "+throttle.FormatDuration(wait.left), "refused guesses lengthened the wait to %v", left)
		err := l.wrong()
		l.want(errors.As(err, new(*throttle.WaitError)), "the wait, as for the right guess", "during the wait, a wrong guess got %s", describe(err))
	}
}

func waitCountsDown(l limiter) {
	_, _, wait := l.exhaust()
	l.canOutwait(wait)
	wait.left -= l.waitAWhile((wait.left / 2).Truncate(time.Millisecond))
	l.hasLeft("some way into the wait", wait)
	l.miss()
	l.hasLeft("after guesses during the wait", wait)
}

func waitEnds(l limiter) {
	_, _, wait := l.exhaust()
	l.canOutwait(wait)
	l.sitOut("that comes first", wait, realTimeout)
	l.ok("the right guess after the wait", l.right())
}

func successClearsTheCount(l limiter) {
	_, free := l.measure()
	if free == 0 {
		l.skipf("the policy allows no free guess")
	}
	for range 3 {
		l.missFreely(free, "after a success")
		l.ok("the right guess", l.right())
	}
	_, _, wait := l.exhaust()
	if wait.left < l.longest && l.tryAdvance(wait.left) {
		l.ok("the right guess after the wait", l.right())
		l.missFreely(free, "after a wait and a success")
		l.ok("the right guess", l.right())
	}
}

func nothingElseClearsTheCount(l limiter) {
	guesses, _ := l.measure()
	for _, a := range l.harmless {
		l.missFreely(guesses-1, "on a new credential")
		a.do()
		wait := l.miss()
		l.want(wait.left > unsaid, "a wait", "with %s before it, wrong guess %d met no wait", a.name, guesses)
		a.do()
		l.isWaiting("after "+a.name, wait)
		l.renew()
	}
}

func timeClearsNoCount(l limiter) {
	guesses, free := l.measure()
	l.missFreely(free, "on a new credential")
	if l.policy != nil && l.policy.Window != nil {
		l.wait(l.policy.Window.Span, 0)
		l.missFreely(free, "once the window has passed")
		return
	}
	l.wait(year, 0)
	more, _, _ := l.exhaust()
	l.want(free+more == guesses, fmt.Sprint("a wait at guess ", guesses), "with a year after guess %d, the wait came at guess %d", free, free+more)
}

func onlyAGuessIsCounted(l limiter) {
	_, free := l.measure()
	for _, a := range l.uncounted {
		l.missFreely(free, "on a new credential")
		a.do()
		l.ok("the right guess after "+a.name, l.right())
	}
}

func crowdGetsNoExtraGuess(l limiter) {
	guesses, _, wait := l.exhaust()
	l.renew()
	var guessers sync.WaitGroup
	refusals, began := make([]error, crowd), time.Now()
	for i := range refusals {
		guessers.Go(func() { refusals[i] = l.wrong() })
	}
	guessers.Wait()
	unthrottled := 0
	for _, err := range refusals {
		reported, refused := waitIn(err)
		l.want(refused, "the refusal of a wrong guess", "a wrong guess got %s", describe(err))
		if reported <= unsaid {
			unthrottled++
		}
	}
	l.want(unthrottled == guesses-1, fmt.Sprint(guesses-1), "%d guesses at once got %d without a wait", crowd, unthrottled)
	l.hasLeft("after the crowd", pause{wait.left, began})
	if l.policy != nil {
		l.renew()
		l.climbToFirstWait()
	}
}
