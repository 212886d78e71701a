package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/internal/svg"
	"github.com/swtee/swtee/internal/usage"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/tee/throttle"
)

const policyNames = `A policy is android16-qpr2, android-legacy, fingerprint (the default lockout of a
device) or account (of an account); or a TOML file with the keys of one policy;
or a settings file, with --limiter if it chooses several.`

type policyCLI struct {
	*cli
	limiter, within, out string
}

// A namedPolicy is called what the user called it.
type namedPolicy struct {
	name string
	throttle.Policy
}

func (c *cli) policyCommand() *cobra.Command {
	p := &policyCLI{cli: c}
	show := c.command("show NAME|FILE", "Print a policy's schedule\n\n"+policyNames, examples("swtee policy show android16-qpr2"), p.show)
	guesses := c.command("guesses NAME|FILE", "Count the most guesses that an attacker can make in a given time\n\n"+policyNames,
		examples("swtee policy guesses android16-qpr2 --within 24h"), p.guesses)
	guesses.Flags().StringVar(&p.within, "within", "", "the `duration` from the first guess, its last instant included")
	_ = guesses.MarkFlagRequired("within") // fails only for an unknown flag
	plot := c.command("plot [NAME|FILE...]", "Compare policies as an SVG picture\n\n"+policyNames,
		examples("swtee policy plot android16-qpr2 android-legacy mine.toml --out policies.svg"), p.plot)
	plot.Flags().StringVarP(&p.out, "out", "o", "-", "the `file` to write")
	command := group("policy", "Examine lockout policies; needs no device", show, guesses, plot)
	command.PersistentFlags().StringVar(&p.limiter, "limiter", "", "the section of a settings file: gatekeeper, weaver, fingerprint, lock or account")
	return command
}

// resolve returns the policies that an argument names.
func (p *policyCLI) resolve(name string) (policies []namedPolicy, _ error) {
	for _, builtIn := range []namedPolicy{
		{"android16-qpr2", throttle.Android16()}, {"android-legacy", throttle.AndroidLegacy()},
		{"fingerprint", settings.DefaultFingerprint()}, {"account", settings.DefaultAccount()},
	} {
		if builtIn.name == name {
			return []namedPolicy{builtIn}, nil
		}
	}
	found, err := settings.LoadPolicies(name)
	if errors.Is(err, os.ErrNotExist) {
		return nil, usage.Errorf("%q is neither a built-in policy nor a file", name)
	} else if err != nil {
		return nil, usage.Wrap(err)
	}
	for _, policy := range found {
		if p.limiter == "" || p.limiter == policy.Limiter {
			policies = append(policies, namedPolicy{strings.TrimSpace(filepath.Base(name) + " " + policy.Limiter), policy.Policy})
		}
	}
	if len(policies) == 0 {
		return nil, usage.Errorf("%q chooses no %s", name, strings.TrimSpace(p.limiter+" policy"))
	}
	return policies, nil
}

func (p *policyCLI) resolveOne(name string) (namedPolicy, error) {
	policies, err := p.resolve(name)
	if err != nil {
		return namedPolicy{}, err
	}
	if slices.ContainsFunc(policies, func(other namedPolicy) bool { return !reflect.DeepEqual(other.Policy, policies[0].Policy) }) {
		return namedPolicy{}, usage.Wrap(remedy.With(fmt.Errorf("%q chooses %d policies", name, len(policies)), "name one with --limiter"))
	}
	return policies[0], nil
}

// A stretch is a run of failure counts that have the same wait.
type stretch struct {
	From      uint32 `json:"from"`
	To        uint32 `json:"to,omitempty"` // zero: and on
	TimeoutMS int64  `json:"timeout_ms"`
}

func schedule(policy throttle.Policy) (stretches []stretch) {
	steps := uint32(len(policy.Waits))
	if policy.Window != nil {
		steps = policy.Window.Threshold
	}
	for n := uint32(1); n <= steps; n++ {
		wait := throttle.Milliseconds(policy.Penalty(n))
		if len(stretches) == 0 || stretches[len(stretches)-1].TimeoutMS != wait {
			stretches = append(stretches, stretch{From: n, TimeoutMS: wait})
		}
		stretches[len(stretches)-1].To = n % steps
	}
	return stretches
}

func (s stretch) columns() (failures, wait string) {
	failures, wait = fmt.Sprintf("%d-%d", s.From, s.To), throttle.FormatDuration(throttle.FromMilliseconds(s.TimeoutMS))
	switch s.To {
	case 0:
		failures = fmt.Sprint(s.From, "+")
	case s.From:
		failures = fmt.Sprint(s.From)
	}
	return failures, wait
}

func (p *policyCLI) show(_ context.Context, args []string) error {
	policy, err := p.resolveOne(args[0])
	if err != nil {
		return err
	}
	report := struct {
		Policy   string    `json:"policy"`
		WindowMS int64     `json:"window_ms,omitempty"`
		Schedule []stretch `json:"schedule"`
	}{Policy: policy.name, Schedule: schedule(policy.Policy)}
	counted := "IN A ROW"
	if w := policy.Window; w != nil {
		report.WindowMS, counted = w.Span.Milliseconds(), "WITHIN "+throttle.FormatDuration(w.Span)
	}
	return p.reportWith(report, func(w io.Writer) {
		fmt.Fprintf(w, "FAILURES %s\tWAIT\n", counted)
		for _, s := range report.Schedule {
			failures, wait := s.columns()
			fmt.Fprintf(w, "%s\t%s\n", failures, wait)
		}
	})
}

func (p *policyCLI) guesses(_ context.Context, args []string) error {
	within, err := throttle.ParseDuration(p.within)
	if err != nil {
		return usage.Wrap(err)
	}
	policy, err := p.resolveOne(args[0])
	if err != nil {
		return err
	}
	guesses := policy.MaxGuesses(within)
	return p.report(struct {
		Policy   string `json:"policy"`
		WithinMS int64  `json:"within_ms"`
		Guesses  int64  `json:"guesses"`
	}{policy.name, within.Milliseconds(), guesses}, "%d guesses within %s", guesses, throttle.FormatDuration(within))
}

func (p *policyCLI) plot(_ context.Context, names []string) error {
	if len(names) == 0 {
		names = []string{"android16-qpr2", "android-legacy", "fingerprint", "account"}
	}
	var policies []namedPolicy
	for _, name := range names {
		some, err := p.resolve(name)
		if err != nil {
			return err
		}
		policies = append(policies, some...)
	}
	if len(policies) > svg.Colours {
		return usage.Errorf("a plot has at most %d policies, not %d", svg.Colours, len(policies))
	}
	if p.out == "-" {
		return plotPolicies(p.stdout, policies)
	}
	return userfile.Replace(p.out, userfile.Shared, func(w io.Writer) error { return plotPolicies(w, policies) })
}
