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

// MinLength is the number of characters in the shortest credential.
const MinLength = 4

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
func (c Config) Penalty(failures uint32) time.Duration {
	if !c.Enforcing {
		return 0
	}
	return c.Policy.Penalty(failures)
}

// A Limiter guards one protector. It is not safe for concurrent use.
//
// A guess goes through Admit, then Count, and then Failed or Succeeded.
type Limiter struct {
	config Config
	state  throttle.State
	before throttle.State // the latest Count

	primaryWait, primaryAt time.Duration
	upheld                 time.Duration // a wait from before this boot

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

// Uphold keeps in force the wait that the failures earned under an earlier boot's
// policy, whatever this one's is. It runs from boot.
func (l *Limiter) Uphold(wait time.Duration) { l.upheld = wait }

// Learn notes what is left of the primary limiter's wait.
func (l *Limiter) Learn(wait time.Duration) { l.primaryWait, l.primaryAt = wait, l.config.Clock.Now() }

// Wait returns the longer of this limiter's wait and the primary's.
func (l *Limiter) Wait() time.Duration {
	wait := max(l.left(l.primaryWait, l.primaryAt), l.left(l.upheld, 0))
	if l.config.Enforcing {
		wait = max(wait, l.config.Policy.Wait(l.state, l.config.Clock))
	}
	return wait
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
	case utf8.RuneCount(guess.Secret) < MinLength:
		return &calls.Refused{Result: calls.TooShort, Wait: wait, Failures: l.Failures()}
	case wait > 0:
		return calls.Waiting(wait, l.Failures())
	case l.config.Enforcing && l.recall(guess):
		return &calls.Refused{Result: calls.Duplicate, Failures: l.Failures()}
	}
	return nil
}

// Count makes a failure durable before the guess is compared, so that cutting
// the power on seeing the answer gains nothing.
func (l *Limiter) Count(guess calls.Credential, save func(failures uint32) error) error {
	l.before = l.state
	if l.recall(guess) {
		return nil
	}
	return l.set(l.config.Policy.Fail(l.state, l.config.Clock), save)
}

// Uncount takes back the count of a guess on which the primary gave no verdict.
func (l *Limiter) Uncount(save func(failures uint32) error) error { return l.set(l.before, save) }

// Succeeded starts the policy again.
func (l *Limiter) Succeeded(save func(failures uint32) error) error {
	l.forget()
	l.Learn(0)
	return l.set(throttle.State{}, save)
}

func (l *Limiter) set(state throttle.State, save func(uint32) error) error {
	if err := save(state.Failures); err != nil {
		return fmt.Errorf("saving the failure count: %w", err)
	}
	l.state = state
	return nil
}

// Failed returns what to tell the caller of a guess that was counted and then
// failed with err. A wrong guess is remembered if the verdict is certain.
func (l *Limiter) Failed(guess calls.Credential, err error, certain bool) error {
	refused, ok := errors.AsType[*calls.Refused](calls.Verdict(err, 0))
	if !ok {
		return err
	}
	if certain && refused.Result == calls.Wrong && !l.recall(guess) {
		l.saved = slices.Insert(l.saved[:min(len(l.saved), maxSaved-1)], 0, digestOf(guess))
		l.savedAt = l.config.Clock.Now()
	}
	l.Learn(refused.Wait)
	wait := max(refused.Wait, l.config.Penalty(l.Failures()))
	if refused.Result != calls.Wrong {
		return calls.Waiting(wait, l.Failures())
	}
	return &calls.Refused{Result: calls.Wrong, Wait: wait, Failures: l.Failures()}
}

// recall reports whether a guess is saved, and if so makes it the most recent.
func (l *Limiter) recall(guess calls.Credential) bool {
	if l.config.Clock.Now()-l.savedAt >= savedFor {
		l.forget()
	}
	sum := digestOf(guess)
	i := slices.Index(l.saved, sum)
	if i >= 0 {
		copy(l.saved[1:], l.saved[:i])
		l.saved[0] = sum
	}
	return i >= 0
}

func (l *Limiter) forget() {
	clear(l.saved)
	l.saved = nil
}
