// Package throttle is the one engine behind every rate limit in swtee.
//
// It is pure: a [Policy] maps a [State] and the time to a wait, and to the next
// State. The caller keeps the State somewhere durable. [Policy.Guess] puts the
// steps in the order that gives no guess away.
package throttle

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// Forever is the wait of someone who has no guesses left.
const Forever time.Duration = math.MaxInt64

// A Clock counts from boot, and tells one boot from another.
type Clock interface {
	Now() time.Duration
	Boot() uint64
}

// A State is the failures since the last success. The zero State has none.
type State struct {
	Failures uint32
	Boot     uint64          // the boot in which Times were read
	Times    []time.Duration // of the failures that still matter, oldest first
}

// times returns when the failures happened on this boot's clock. Nothing says
// how long the device was off, so a failure of an earlier boot is dated at the
// start of this one: its wait runs again in full, once.
func (s State) times(clock Clock) []time.Duration {
	if s.Boot != clock.Boot() {
		return make([]time.Duration, len(s.Times))
	}
	return slices.Clone(s.Times)
}

// Wait returns how long it is until the next guess is allowed.
func (p Policy) Wait(s State, clock Clock) time.Duration {
	penalty := p.Penalty(s.Failures)
	if penalty == 0 || penalty == Forever {
		return penalty
	}
	var last time.Duration
	if times := s.times(clock); len(times) > 0 {
		last = times[len(times)-1]
	}
	return max(0, last+penalty-clock.Now())
}

// Fail returns s with one more failure, which happens now.
func (p Policy) Fail(s State, clock Clock) State {
	now := clock.Now()
	if p.Window == nil {
		return State{min(s.Failures, math.MaxUint32-1) + 1, clock.Boot(), []time.Duration{now}}
	}
	// A lockout lasts at least a window, so none of its failures outlives it.
	recent := slices.DeleteFunc(s.times(clock), func(t time.Duration) bool { return now-t >= p.Window.Span })
	recent = append(recent, now)
	return State{uint32(len(recent)), clock.Boot(), recent}
}

// Guess checks one guess. It returns nil if the guess matches, a [*WrongError]
// if not, a [*WaitError] if it was not looked at, or the error of save. The
// caller must not run two guesses on one State at once.
//
// The failure is saved before matches is called, since someone who can cut the
// power on seeing a mismatch would otherwise guess for free.
func (p Policy) Guess(s State, clock Clock, save func(State) error, matches func() bool) error {
	if left := p.Wait(s, clock); left > 0 {
		return &WaitError{left}
	}
	s = p.Fail(s, clock)
	if err := save(s); err != nil {
		return fmt.Errorf("counting the guess: %w", err)
	}
	if !matches() {
		return &WrongError{p.Penalty(s.Failures)}
	}
	if err := save(State{}); err != nil {
		return fmt.Errorf("clearing the failure count: %w", err)
	}
	return nil
}

// A WaitError refuses a guess without looking at it or counting it.
type WaitError struct {
	Left time.Duration // may be Forever
}

func (e *WaitError) Error() string {
	if e.Left == Forever {
		return "locked out: no guesses are left"
	}
	return "throttled: try again in " + FormatDuration(e.Left)
}

// A WrongError refuses a guess that was counted and did not match.
type WrongError struct {
	Wait time.Duration // before the next guess; may be zero or Forever
}

func (e *WrongError) Error() string {
	switch e.Wait {
	case 0:
		return "wrong credential"
	case Forever:
		return "wrong credential; no guesses are left"
	}
	return "wrong credential; the next guess is allowed in " + FormatDuration(e.Wait)
}
