package conformrun

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/swtee/swtee/cmd/swtee/internal/reports"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/host/conform"
	"github.com/swtee/swtee/ipc"
)

// A Report is the outcome of [Run].
type Report struct {
	Passed  int     `json:"passed"`
	Failed  int     `json:"failed"`
	Skipped int     `json:"skipped"`
	Cases   []Entry `json:"cases"`

	stopped error // why the last cases were not run
}

// An Entry is the outcome of one case.
type Entry struct {
	Name      string          `json:"name"`
	Outcome   conform.Outcome `json:"outcome"`
	Detail    string          `json:"detail,omitempty"`
	ElapsedMS int64           `json:"elapsed_ms"`
	Rule      string          `json:"rule,omitempty"`
	Sent      string          `json:"sent,omitempty"`
	Got       string          `json:"got,omitempty"`
	Due       string          `json:"due,omitempty"`
	Needs     string          `json:"needs,omitempty"`

	elapsed time.Duration
}

// String gives a failure several lines.
func (e Entry) String() string {
	word := map[conform.Outcome]string{conform.Passed: "pass", conform.Failed: "FAIL", conform.Skipped: "skip"}[e.Outcome]
	return word + " " + strings.TrimSuffix(e.Name+": "+e.message("\n     "), ": ")
}

func (e Entry) message(newLine string) string {
	text := terminal.Printable(e.Detail)
	for _, line := range [][2]string{{"rule: ", e.Rule}, {"sent: ", e.Sent}, {"got:  ", e.Got}, {"due:  ", e.Due}} {
		if e.Outcome == conform.Failed && line[1] != "" {
			text += newLine + line[0] + terminal.Printable(line[1])
		}
	}
	return text
}

func (r *Report) add(entry Entry) {
	switch entry.Outcome {
	case conform.Passed:
		r.Passed++
	case conform.Failed:
		r.Failed++
	case conform.Skipped:
		r.Skipped++
	}
	r.Cases = append(r.Cases, entry)
}

// Summary lists the rules that were not checked, under what would check them, and then counts.
func (r *Report) Summary() string {
	var needs []string
	unchecked := map[string][]string{}
	for _, e := range r.Cases {
		if e.Needs == "" {
			continue
		}
		if unchecked[e.Needs] == nil {
			needs = append(needs, e.Needs)
		}
		if !slices.Contains(unchecked[e.Needs], e.Rule) { // Gatekeeper and Weaver share some
			unchecked[e.Needs] = append(unchecked[e.Needs], e.Rule)
		}
	}
	var text strings.Builder
	for _, need := range needs {
		fmt.Fprintf(&text, "\nNot checked without %s:\n  %s\n", need, strings.Join(unchecked[need], "\n  "))
	}
	fmt.Fprintf(&text, "\n%d passed, %d failed, %d skipped", r.Passed, r.Failed, r.Skipped)
	return text.String()
}

// Err says why the run was stopped or how many cases failed, or is nil if none did.
func (r *Report) Err() error {
	switch {
	case r.stopped != nil:
		return fmt.Errorf("the run was stopped: %w", r.stopped)
	case r.Failed == 0:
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
		cases = append(cases, reports.Case{Name: entry.Name, Outcome: outcomes[entry.Outcome], Duration: entry.elapsed, Message: entry.message("\n")})
	}
	return reports.WriteJUnit(w, "swtee conform", cases)
}
