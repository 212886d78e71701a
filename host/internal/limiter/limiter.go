// Package limiter is Android's SoftwareRateLimiter: a second throttle in front
// of the primary one in the TEE, which also spots a wrong guess that is repeated.
package limiter

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	maxSaved = 5
	savedFor = 5 * time.Minute
	maxTimes = 200 // the highest threshold of a window
)

// A Config is what all of a device's limiters share.
type Config struct {
	Policy    throttle.Policy
	Enforcing bool
	Clock     throttle.Clock
}

// Penalty returns the wait that so many failures earn.
func (c Config) Penalty(failures uint32) time.Duration { return c.inForce().Penalty(failures) }

// inForce returns the policy, or if it is not enforced, one that counts alike and has no waits.
func (c Config) inForce() throttle.Policy {
	switch {
	case c.Enforcing:
		return c.Policy
	case c.Policy.Window != nil:
		return throttle.Policy{Window: &throttle.Window{Span: c.Policy.Window.Span}}
	}
	return throttle.Policy{Waits: []time.Duration{0}}
}

// A Limiter guards one protector. It is not safe for concurrent use.
type Limiter struct {
	config Config
	state  throttle.State

	primaryWait, primaryAt time.Duration
	earlierWait            time.Duration // from before this boot

	saved   []digest // of wrong guesses, the most recent first
	savedAt time.Duration
}

type digest [sha256.Size]byte

func digestOf(guess calls.Credential) digest {
	hash := sha256.New()
	hash.Write(binary.BigEndian.AppendUint32(nil, uint32(guess.Type)))
	hash.Write(guess.Secret)
	return digest(hash.Sum(nil))
}

// New returns the limiter of a protector that had so many failures before this
// boot. Their wait runs from boot, side by side with the primary's.
func New(config Config, failures uint32) *Limiter {
	return &Limiter{config: config, state: throttle.State{Failures: failures, Times: make([]time.Duration, min(failures, maxTimes))}}
}

// Failures returns the count.
func (l *Limiter) Failures() uint32 { return l.state.Failures }

// KeepWaitFromEarlierBoot keeps in force the wait that the failures earned under an earlier boot's
// policy, whatever this one's is. It runs from boot.
func (l *Limiter) KeepWaitFromEarlierBoot(wait time.Duration) { l.earlierWait = wait }

// SetPrimaryWait notes what is left of the primary limiter's wait.
func (l *Limiter) SetPrimaryWait(wait time.Duration) {
	l.primaryWait, l.primaryAt = wait, l.config.Clock.Now()
}

// Wait returns the longer of this limiter's wait and the primary's.
func (l *Limiter) Wait() time.Duration {
	own := l.config.inForce().Wait(l.state, l.config.Clock)
	return max(own, l.left(l.earlierWait, 0), l.left(l.primaryWait, l.primaryAt))
}

// left returns what remains of a wait that began at a time since boot.
func (l *Limiter) left(wait, began time.Duration) time.Duration {
	if wait == throttle.Forever {
		return wait
	}
	return max(0, wait-(l.config.Clock.Now()-began))
}

// Admit returns a [*calls.Refused] for a guess that should not reach the
// primary limiter. Such a guess costs nothing.
func (l *Limiter) Admit(guess calls.Credential) error {
	wait := l.Wait()
	switch {
	case utf8.RuneCount(guess.Secret) < calls.MinCredential:
		return &calls.Refused{Result: calls.TooShort, Wait: wait, Failures: l.Failures()}
	case wait > 0:
		return calls.Waiting(wait, l.Failures())
	case l.config.Enforcing && l.recall(guess):
		return &calls.Refused{Result: calls.Duplicate, Failures: l.Failures()}
	}
	return nil
}

// An Attempt is a guess, and the means to count and to compare it.
type Attempt struct {
	Guess calls.Credential
	// Save makes a count durable.
	Save func(failures uint32) error
	// Compare asks the primary limiter. A [*throttle.WrongError] or a [*throttle.WaitError]
	// is its verdict, and any other error a fault.
	Compare func() error
	// Certain says that Compare can tell a wrong guess from a fault, so that one may be remembered.
	Certain bool
	// TakeBack undoes Save, after Compare has returned [calls.ErrUncounted].
	TakeBack func() error
}

// Guess checks one guess, in the order of [throttle.Policy.Guess]. It returns nil if that
// is right, a [*calls.Refused] if it is refused, and otherwise a fault.
func (l *Limiter) Guess(a Attempt) error {
	if err := l.Admit(a.Guess); err != nil {
		return err
	}
	before := l.state
	repeated := l.recall(a.Guess) // only a limiter that is not enforcing lets that through
	save := func(state throttle.State) error {
		if repeated && state.Failures > 0 {
			return nil
		}
		if err := a.Save(state.Failures); err != nil {
			return err
		}
		l.state = state
		return nil
	}
	var answer error
	err := l.config.inForce().Guess(before, l.config.Clock, save, func() bool {
		answer = a.Compare()
		return answer == nil
	})
	switch {
	case errors.Is(answer, calls.ErrUncounted):
		return l.takeBack(a, before)
	case answer != nil:
		return l.failed(a, answer)
	case err != nil:
		return err
	}
	l.Forget()
	return nil
}

// takeBack gives back a guess that the primary neither counted nor compared.
func (l *Limiter) takeBack(a Attempt, before throttle.State) error {
	if err := a.TakeBack(); err != nil {
		return fmt.Errorf("the credential could not be checked, and the attempt counts as a failure: %w", err)
	}
	l.state = before
	return calls.ErrUncounted
}

// failed returns what to tell the caller of a guess that was counted, and not accepted.
func (l *Limiter) failed(a Attempt, answer error) error {
	refused, ok := errors.AsType[*calls.Refused](calls.Verdict(answer, 0))
	if !ok {
		return answer
	}
	l.SetPrimaryWait(refused.Wait)
	wait := max(refused.Wait, l.config.Penalty(l.Failures()))
	if refused.Result != calls.Wrong {
		return calls.Waiting(wait, l.Failures())
	}
	if a.Certain {
		l.remember(a.Guess)
	}
	return &calls.Refused{Result: calls.Wrong, Wait: wait, Failures: l.Failures()}
}

// remember saves a wrong guess, in the place of the least recent if there is no room.
func (l *Limiter) remember(guess calls.Credential) {
	if l.recall(guess) {
		return
	}
	kept := min(len(l.saved), maxSaved-1)
	l.saved = slices.Insert(l.saved[:kept], 0, digestOf(guess))
	l.savedAt = l.config.Clock.Now()
}

// recall reports whether a guess is saved, and if so makes it the most recent.
func (l *Limiter) recall(guess calls.Credential) bool {
	if l.config.Clock.Now()-l.savedAt >= savedFor {
		l.Forget()
	}
	sum := digestOf(guess)
	i := slices.Index(l.saved, sum)
	if i >= 0 {
		copy(l.saved[1:], l.saved[:i])
		l.saved[0] = sum
	}
	return i >= 0
}

// Forget drops the wrong guesses that are saved.
func (l *Limiter) Forget() {
	clear(l.saved)
	l.saved = nil
}
