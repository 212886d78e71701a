package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/outfile"
	"github.com/swtee/swtee/cmd/swtee/internal/policy"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/tee/throttle"
)

const policyNames = `A policy is android16-qpr2, android-legacy, fingerprint (the default lockout of a
device) or account (of an account); or a TOML file with the keys of one policy;
or a settings file, with --limiter if it chooses several.`

type policyCLI struct {
	*cli
	limiter, within, out string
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

func (p *policyCLI) show(_ context.Context, args []string) error {
	chosen, err := policy.ResolveOne(args[0], p.limiter)
	if err != nil {
		return err
	}
	report := struct {
		Policy   string           `json:"policy"`
		WindowMS int64            `json:"window_ms,omitempty"`
		Schedule []policy.Stretch `json:"schedule"`
	}{Policy: chosen.Name, Schedule: policy.Schedule(chosen.Policy)}
	counted := "IN A ROW"
	if w := chosen.Window; w != nil {
		report.WindowMS, counted = w.Span.Milliseconds(), "WITHIN "+throttle.FormatDuration(w.Span)
	}
	return p.reportWith(report, func(w io.Writer) {
		fmt.Fprintf(w, "FAILURES %s\tWAIT\n", counted)
		for _, s := range report.Schedule {
			failures, wait := s.Columns()
			fmt.Fprintf(w, "%s\t%s\n", failures, wait)
		}
	})
}

func (p *policyCLI) guesses(_ context.Context, args []string) error {
	within, err := throttle.ParseDuration(p.within)
	if err != nil {
		return usage.Wrap(err)
	}
	chosen, err := policy.ResolveOne(args[0], p.limiter)
	if err != nil {
		return err
	}
	guesses := chosen.MaxGuesses(within)
	return p.report(struct {
		Policy   string `json:"policy"`
		WithinMS int64  `json:"within_ms"`
		Guesses  int64  `json:"guesses"`
	}{chosen.Name, within.Milliseconds(), guesses}, "%d guesses within %s", guesses, throttle.FormatDuration(within))
}

func (p *policyCLI) plot(_ context.Context, names []string) error {
	policies, err := policy.ResolveForPlot(names, p.limiter)
	if err != nil {
		return err
	}
	if p.out == "-" {
		return policy.Plot(p.stdout, policies)
	}
	return outfile.Replace(p.out, outfile.Shared, func(w io.Writer) error { return policy.Plot(w, policies) })
}
