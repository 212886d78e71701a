package settings

import (
	"time"

	"github.com/swtee/swtee/tee/throttle"
)

// policy reads one of: policy, a built-in name; waits, a table; or threshold,
// window and duration, which default to those of present, or else of base. For none of
// these it returns present, which may be nil.
func (t *table) policy(present *throttle.Policy, base throttle.Policy) *throttle.Policy {
	if present != nil && present.Window != nil {
		base = *present
	}
	var chosen []throttle.Policy
	t.text("policy", "android16-qpr2", func(name string) error {
		policy, err := throttle.Named(name)
		chosen = append(chosen, policy)
		return err
	})
	if waits := t.waits(); t.has("waits") {
		chosen = append(chosen, t.checked("waits", throttle.Policy{Waits: waits}))
	}
	window := *base.Window
	t.number("threshold", 1, 200, &window.Threshold)
	t.duration("window", &window.Span)
	t.duration("duration", &window.Lockout)
	// A lockout is never shorter than its window. A default gives way to what was written.
	switch {
	case !t.has("duration"):
		window.Lockout = max(window.Lockout, window.Span)
	case !t.has("window"):
		window.Span = min(window.Span, window.Lockout)
	}
	for _, key := range []string{"duration", "window", "threshold"} {
		if t.has(key) {
			chosen = append(chosen, t.checked(key, throttle.Policy{Window: &window}))
			break
		}
	}
	if len(chosen) > 1 {
		t.failf("", "choose one of policy, waits, and a window's threshold, window and duration")
	}
	if len(chosen) == 0 {
		return present
	}
	return &chosen[0]
}

func (t *table) checked(key string, policy throttle.Policy) throttle.Policy {
	if err := policy.Check(); err != nil {
		t.failf(key, "%v", err)
	}
	return policy
}

func (t *table) duration(key string, into *time.Duration) {
	t.text(key, "180s", func(text string) (err error) {
		if *into, err = throttle.ParseDuration(text); err == nil && *into == 0 {
			t.failf(key, "must not be zero: a lockout cannot be switched off")
		}
		return err
	})
}

func (t *table) waits() (waits []time.Duration) {
	for _, text := range list[string](t, "waits", `a list of durations in quotes, such as ["0s", "1m", "forever"]`) {
		wait, err := throttle.ParseDuration(text)
		if text == "forever" {
			wait = throttle.Forever
		} else if err != nil {
			t.failf("waits", "%v", err)
		}
		waits = append(waits, wait)
	}
	return waits
}

// A NamedPolicy is a policy and the limiter that a file gives it to.
type NamedPolicy struct {
	Limiter string // empty for a file that is nothing but a policy
	Policy  throttle.Policy
}

// LoadPolicies returns the policies that a settings file chooses. The file may
// instead have the keys of one policy at its top.
func LoadPolicies(path string) (policies []NamedPolicy, err error) {
	root, err := open(path)
	if err != nil {
		return nil, err
	}
	alone, s := root.policy(nil, DefaultFingerprint()), root.settings(Settings{})
	var account *throttle.Policy
	if s.Account != nil {
		account = &s.Account.Policy
	}
	limiters := []string{"", "gatekeeper", "weaver", "fingerprint", "lock", "account"}
	for i, policy := range []*throttle.Policy{alone, s.Gatekeeper, s.Weaver, s.Fingerprint, s.Lock.Policy, account} {
		if policy != nil {
			policies = append(policies, NamedPolicy{limiters[i], *policy})
		}
	}
	return policies, root.doc.finish()
}
