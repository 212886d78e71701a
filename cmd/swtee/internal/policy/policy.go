// Package policy finds the lockout policies that a person names, and lays them out
// as a table or a plot. Package throttle enforces them.
package policy

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/swtee/swtee/cmd/swtee/internal/reports"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// A Named policy is called what the user called it.
type Named struct {
	Name string
	throttle.Policy
}

func builtIns() []Named {
	return []Named{
		{"android16-qpr2", throttle.Android16()}, {"android-legacy", throttle.AndroidLegacy()},
		{"fingerprint", settings.DefaultFingerprint()}, {"account", settings.DefaultAccount()},
	}
}

// BuiltInNames returns the names that need no file.
func BuiltInNames() (names []string) {
	for _, builtIn := range builtIns() {
		names = append(names, builtIn.Name)
	}
	return names
}

// Resolve returns the policies that an argument names: one that is built in, or
// those of a file. A limiter that is not empty picks a section of that file.
func Resolve(name, limiter string) (policies []Named, _ error) {
	for _, builtIn := range builtIns() {
		if builtIn.Name == name {
			return []Named{builtIn}, nil
		}
	}
	found, err := settings.LoadPolicies(name)
	if errors.Is(err, os.ErrNotExist) {
		return nil, usage.Errorf("%q is neither a built-in policy nor a file", name)
	}
	if err != nil {
		return nil, usage.Wrap(err)
	}
	for _, policy := range found {
		if limiter == "" || limiter == policy.Limiter {
			policies = append(policies, Named{strings.TrimSpace(filepath.Base(name) + " " + policy.Limiter), policy.Policy})
		}
	}
	if len(policies) == 0 {
		return nil, usage.Errorf("%q chooses no %s", name, strings.TrimSpace(limiter+" policy"))
	}
	return policies, nil
}

// ResolveOne is [Resolve] for an argument that must name one policy.
func ResolveOne(name, limiter string) (Named, error) {
	policies, err := Resolve(name, limiter)
	if err != nil {
		return Named{}, err
	}
	if slices.ContainsFunc(policies, func(other Named) bool { return !reflect.DeepEqual(other.Policy, policies[0].Policy) }) {
		return Named{}, usage.Wrap(ipc.WithHint(fmt.Errorf("%q chooses %d policies", name, len(policies)), "name one with --limiter"))
	}
	return policies[0], nil
}

// A Stretch is a run of failure counts that have the same wait.
type Stretch struct {
	From      uint32 `json:"from"`
	To        uint32 `json:"to,omitempty"` // zero: and on
	TimeoutMS int64  `json:"timeout_ms"`
}

// Schedule returns a policy's waits, from the first failure on.
func Schedule(policy throttle.Policy) (stretches []Stretch) {
	steps := uint32(len(policy.Waits))
	if policy.Window != nil {
		steps = policy.Window.Threshold
	}
	for n := uint32(1); n <= steps; n++ {
		wait := throttle.Milliseconds(policy.Penalty(n))
		if len(stretches) == 0 || stretches[len(stretches)-1].TimeoutMS != wait {
			stretches = append(stretches, Stretch{From: n, TimeoutMS: wait})
		}
		stretches[len(stretches)-1].To = n % steps
	}
	return stretches
}

// Columns describes the stretch for a table.
func (s Stretch) Columns() (failures, wait string) {
	failures, wait = fmt.Sprintf("%d-%d", s.From, s.To), throttle.FormatDuration(throttle.FromMilliseconds(s.TimeoutMS))
	switch s.To {
	case 0:
		failures = fmt.Sprint(s.From, "+")
	case s.From:
		failures = fmt.Sprint(s.From)
	}
	return failures, wait
}

// ResolveForPlot is [Resolve] for as many policies as [Plot] can tell apart. With no
// names it returns those that are built in.
func ResolveForPlot(names []string, limiter string) ([]Named, error) {
	if len(names) == 0 {
		return builtIns(), nil
	}
	var policies []Named
	for _, name := range names {
		some, err := Resolve(name, limiter)
		if err != nil {
			return nil, err
		}
		policies = append(policies, some...)
	}
	if len(policies) > reports.Colours {
		return nil, usage.Errorf("a plot has at most %d policies, not %d", reports.Colours, len(policies))
	}
	return policies, nil
}
