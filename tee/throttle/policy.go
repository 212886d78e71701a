package throttle

import (
	"errors"
	"fmt"
	"time"
)

const (
	day  = 24 * time.Hour
	year = 365 * day

	maxSteps     = 200
	maxThreshold = 200
	maxWait      = 50 * year
)

// A Policy says what failures cost. It is either a table or a window.
type Policy struct {
	Name string // of a built-in policy
	// Waits[n-1] is the wait after the nth failure in a row. Past the end the
	// last entry repeats; make it Forever to cap the number of guesses.
	Waits  []time.Duration
	Window *Window
}

// A Window locks out for Lockout once Threshold failures fall within any Span.
// Attempts during a lockout neither count nor extend it.
type Window struct {
	Threshold     uint32
	Span, Lockout time.Duration
}

// Android16 returns "android16-qpr2", the schedule of Android 16 QPR2: twenty
// guesses, ever.
func Android16() Policy {
	return Policy{Name: "android16-qpr2", Waits: []time.Duration{
		0, 0, 0, 0,
		1 * time.Minute,  // 5
		5 * time.Minute,  // 6
		15 * time.Minute, // 7
		30 * time.Minute, // 8
		90 * time.Minute, // 9
		4 * time.Hour,    // 10
		12 * time.Hour,   // 11
		36 * time.Hour,   // 12
		4 * day,          // 13
		13 * day,         // 14
		41 * day,         // 15
		123 * day,        // 16
		1 * year,         // 17
		3 * year,         // 18
		9 * year,         // 19
		Forever,          // 20
	}}
}

// AndroidLegacy returns "android-legacy", the schedule of AOSP's C++ Gatekeeper.
func AndroidLegacy() Policy {
	const step = 30 * time.Second
	waits := make([]time.Duration, 140)
	for i := range waits {
		switch n := i + 1; {
		case n == 5 || 10 <= n && n < 30:
			waits[i] = step
		case 30 <= n && n < 140:
			waits[i] = step << ((n - 30) / 10)
		case n == 140:
			waits[i] = day
		}
	}
	return Policy{Name: "android-legacy", Waits: waits}
}

// Named returns the built-in policy of that name.
func Named(name string) (Policy, error) {
	for _, policy := range []Policy{Android16(), AndroidLegacy()} {
		if policy.Name == name {
			return policy, nil
		}
	}
	return Policy{}, fmt.Errorf("unknown policy %.64q: the built-in ones are android16-qpr2 and android-legacy", name)
}

// String returns the name of a built-in policy, and sums up any other.
func (p Policy) String() string {
	switch w := p.Window; {
	case p.Name != "":
		return p.Name
	case w != nil:
		return fmt.Sprintf("%d in %s, then %s", w.Threshold, FormatDuration(w.Span), FormatDuration(w.Lockout))
	}
	return fmt.Sprintf("a table of %d waits, the last %s", len(p.Waits), FormatDuration(p.Penalty(maxSteps)))
}

// Penalty returns the wait that follows a number of failures: in a row for a
// table, within the span for a window.
func (p Policy) Penalty(failures uint32) time.Duration {
	switch {
	case failures == 0:
		return 0
	case p.Window != nil && failures < p.Window.Threshold:
		return 0
	case p.Window != nil:
		return p.Window.Lockout
	case len(p.Waits) == 0:
		return Forever // the zero Policy fails closed
	}
	return p.Waits[min(failures, uint32(len(p.Waits)))-1]
}

// Check refuses a policy that is malformed, or that would not limit guessing.
func (p Policy) Check() error {
	if p.Window != nil {
		if len(p.Waits) > 0 {
			return errors.New("a policy is a table or a window, not both")
		}
		return p.Window.check()
	}
	if len(p.Waits) == 0 || len(p.Waits) > maxSteps {
		return fmt.Errorf("a table has 1 to %d waits, not %d", maxSteps, len(p.Waits))
	}
	last := len(p.Waits) - 1
	for i, wait := range p.Waits {
		if !wholeWait(wait) && (wait != Forever || i != last) {
			return fmt.Errorf("wait %d must be whole milliseconds up to 50y; only the last may be forever", i+1)
		}
	}
	if p.Waits[last] == 0 {
		return errors.New("the last wait repeats, so it cannot be zero: throttling cannot be switched off")
	}
	return nil
}

func (w Window) check() error {
	switch {
	case w.Threshold < 1 || w.Threshold > maxThreshold:
		return fmt.Errorf("the threshold must be 1 to %d: a lockout cannot be switched off", maxThreshold)
	case w.Span == 0 || !wholeWait(w.Span) || !wholeWait(w.Lockout):
		return errors.New("the window and the duration must be whole milliseconds, from 1ms to 50y")
	case w.Lockout < w.Span:
		return fmt.Errorf("the duration (%s) must not be below the window (%s)", FormatDuration(w.Lockout), FormatDuration(w.Span))
	}
	return nil
}

func wholeWait(d time.Duration) bool { return 0 <= d && d <= maxWait && d%time.Millisecond == 0 }
