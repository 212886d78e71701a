// Package conformrun runs package conform's cases for `swtee conform`: it selects
// them, sets up their target, and adds up the results.
package conformrun

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/conform"
	"github.com/swtee/swtee/ipc"
)

// Select returns the cases whose names match a regular expression, at least one.
func Select(filter string) ([]conform.Case, error) {
	pattern, err := regexp.Compile(filter)
	if err != nil {
		return nil, usage.Errorf("--filter: %v", err)
	}
	cases := slices.DeleteFunc(conform.Cases(), func(c conform.Case) bool { return !pattern.MatchString(c.Name) })
	if len(cases) == 0 {
		return nil, usage.Wrap(ipc.WithHint(errors.New("no case matches the filter"), "`swtee conform --list` names them"))
	}
	return cases, nil
}

// Run runs the cases of the services that the target has, and gives each result to
// progress. It returns an error only if ctx ends; [Report.Err] says whether a case failed.
func Run(ctx context.Context, cases []conform.Case, target *Target, progress func(Entry)) (*Report, error) {
	if slices.ContainsFunc(cases, target.offers) { // otherwise each says what it lacks
		cases = slices.DeleteFunc(slices.Clone(cases), func(c conform.Case) bool { return !target.offers(c) })
	}
	report := new(Report)
	for _, c := range cases {
		if report.stopped != nil {
			report.add(Entry{Name: c.Name, Outcome: conform.Skipped, Detail: "the run was stopped"})
			continue
		}
		result := c.Run(ctx, target.Target)
		if result.Outcome == conform.Failed {
			report.stopped = target.check(ctx)
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		entry := target.entryOf(result)
		progress(entry)
		report.add(entry)
	}
	return report, nil
}

func (t *Target) entryOf(r conform.Result) Entry {
	return Entry{
		Name: r.Name, Outcome: r.Outcome, Detail: r.Detail, ElapsedMS: r.Elapsed.Milliseconds(), elapsed: r.Elapsed,
		Rule: r.Rule, Sent: r.Sent, Got: r.Got, Due: r.Due, Needs: t.flagFor(r),
	}
}

// flagFor says what would have let a skipped case run.
func (t *Target) flagFor(r conform.Result) string {
	isOutside := t.services != nil
	switch r.Needs {
	case conform.NeedsAdvance, conform.NeedsReboot, conform.NeedsStorage:
		if !isOutside {
			return "a lab device, such as `swtee run` makes"
		}
		return "a --lab-command that can do `" + strings.Replace(string(r.Needs), "storage", "storage off", 1) + "`"
	case conform.NeedsKeyMint5:
		return "KeyMint 5, which on swtee is keymint_version = 5 under [boot]"
	case conform.NeedsPolicy:
		return "--policy"
	case conform.NeedsTokenKey:
		return "--keymint or --token-key"
	case conform.NeedsService:
		for _, flag := range []string{"gatekeeper", "weaver", "keymint", "strongbox", "rpmb"} {
			if strings.Contains(strings.ToLower(r.Detail), flag) {
				return "--" + flag
			}
		}
	}
	return ""
}
