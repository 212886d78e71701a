// Package conformrun runs package conform's cases for `swtee conform`: it selects
// them, sets up their target, and adds up the results.
package conformrun

import (
	"context"
	"errors"
	"io"
	"regexp"
	"slices"
	"time"

	"github.com/swtee/swtee/cmd/swtee/internal/reports"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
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

// A Report is the outcome of [Run].
type Report struct {
	Passed  int     `json:"passed"`
	Failed  int     `json:"failed"`
	Skipped int     `json:"skipped"`
	Cases   []Entry `json:"cases"`
}

// An Entry is the outcome of one case.
type Entry struct {
	Name      string          `json:"name"`
	Outcome   conform.Outcome `json:"outcome"`
	Detail    string          `json:"detail,omitempty"`
	ElapsedMS int64           `json:"elapsed_ms"`

	elapsed time.Duration
}

// Run runs the cases in turn, and gives each result to progress. It returns an
// error only if ctx ends; [Report.Err] says whether a case failed.
func Run(ctx context.Context, cases []conform.Case, target conform.Target, progress func(conform.Result)) (*Report, error) {
	report := new(Report)
	for _, c := range cases {
		result := c.Run(ctx, target)
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		progress(result)
		report.add(result)
	}
	return report, nil
}

func (r *Report) add(result conform.Result) {
	switch result.Outcome {
	case conform.Passed:
		r.Passed++
	case conform.Failed:
		r.Failed++
	case conform.Skipped:
		r.Skipped++
	}
	r.Cases = append(r.Cases, Entry{result.Name, result.Outcome, result.Detail, result.Elapsed.Milliseconds(), result.Elapsed})
}

// Err says how many cases failed, or is nil if none did.
func (r *Report) Err() error {
	if r.Failed == 0 {
		return nil
	}
	return ipc.WithHint(errors.New(terminal.Plural(r.Failed, "case")+" failed"),
		"run one again with --filter; on swtee, `swtee trace` shows each refusal's cause")
}

// WriteJUnit writes the report as JUnit XML.
func (r *Report) WriteJUnit(w io.Writer) error {
	outcomes := map[conform.Outcome]reports.Outcome{conform.Passed: reports.Passed, conform.Failed: reports.Failed, conform.Skipped: reports.Skipped}
	var cases []reports.Case
	for _, entry := range r.Cases {
		cases = append(cases, reports.Case{Name: entry.Name, Outcome: outcomes[entry.Outcome], Duration: entry.elapsed, Message: entry.Detail})
	}
	return reports.WriteJUnit(w, "swtee conform", cases)
}
