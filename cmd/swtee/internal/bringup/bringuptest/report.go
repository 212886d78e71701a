// Package bringuptest looks through the report of a bring-up check, for tests.
package bringuptest

import (
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/cmd/swtee/internal/bringup"
)

// A Report is the outcome of a bring-up check, for a test to look through.
type Report struct {
	t      *testing.T
	Result bringup.Status
	Checks []bringup.Line
}

// Inspect holds the lines of a report to what every one of them promises.
func Inspect(t *testing.T, result bringup.Status, checks []bringup.Line) Report {
	t.Helper()
	for _, line := range checks {
		if (line.Status == bringup.Pass) != (line.Remedy == "") {
			t.Errorf("%+v: only a pass has no remedy", line)
		}
	}
	return Report{t, result, checks}
}

// Want looks for lines that are described as "STATUS NAME: TEXT".
func (r Report) Want(result bringup.Status, lines ...string) {
	r.t.Helper()
	if r.Result != result {
		r.t.Errorf("the result is %s, want %s: %+v", r.Result, result, r.Checks)
	}
	for _, wanted := range lines {
		head, text, _ := strings.Cut(wanted, ": ")
		if !slices.ContainsFunc(r.Checks, func(line bringup.Line) bool {
			return string(line.Status)+" "+line.Name == head && strings.Contains(line.Detail+line.Remedy, text)
		}) {
			r.t.Errorf("no line %q in %+v", wanted, r.Checks)
		}
	}
}
