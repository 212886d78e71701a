package policy

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/swtee/swtee/cmd/swtee/internal/reports"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/tee/throttle"
)

func TestAScheduleJoinsEqualWaitsAndEndsOpen(t *testing.T) {
	var rows []string
	for _, stretch := range Schedule(throttle.Policy{Waits: []time.Duration{0, 0, time.Minute, time.Hour}}) {
		failures, _ := stretch.Columns()
		rows = append(rows, failures)
	}
	if want := []string{"1-2", "3", "4+"}; !slices.Equal(rows, want) {
		t.Errorf("got %q, want %q", rows, want)
	}
}

func TestAnUnknownNameOrTooManyIsAMistake(t *testing.T) {
	if _, err := ResolveOne("absent", ""); !usage.Is(err) {
		t.Errorf("an unknown name: %v", err)
	}
	if _, err := ResolveForPlot(slices.Repeat([]string{"account"}, reports.Colours+1), ""); !usage.Is(err) {
		t.Errorf("too many: %v", err)
	}
}

func TestAPlotOfNoNamesHasEveryBuiltInPolicy(t *testing.T) {
	policies, err := ResolveForPlot(nil, "")
	if err != nil {
		t.Fatal(err)
	}
	var picture strings.Builder
	if err := Plot(&picture, policies); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"android16-qpr2", "android-legacy", "fingerprint", "account"} {
		if !strings.Contains(picture.String(), name+": ") {
			t.Errorf("the legend lacks %s", name)
		}
	}
}
