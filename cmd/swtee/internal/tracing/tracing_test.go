package tracing

import (
	"bytes"
	"context"
	"encoding/json"
	"encoding/xml"
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/ipc"
)

const markup = `</text><script>alert("x")</script>&`

// sample is in the order in which calls end, as the bus reports them.
func sample() []ipc.Event {
	return []ipc.Event{
		{Start: 3000, Duration: 1000, From: "storage", To: "rpmb", Op: "write", Result: "ok", Counter: new(uint32(7))},
		{Start: 2000, Duration: 3000, From: markup, To: "storage", Op: "commit", Result: "ok"},
		{Start: 2500, Duration: 3000, From: "other", To: "storage", Op: "read\x00", Result: "ok"},
		{Start: 1000, Duration: 8000, From: "client", To: markup, Op: markup, Result: "FAILED", Detail: "why"},
	}
}

func TestADiagramNestsCallsAndKeepsNamesAsText(t *testing.T) {
	var out bytes.Buffer
	var drawn struct {
		Text   []string `xml:"text"`
		Script []string `xml:"script"`
	}
	if err := Diagram(&out, sample()); err != nil {
		t.Fatal(err)
	}
	if err := xml.Unmarshal(out.Bytes(), &drawn); err != nil || len(drawn.Script) > 0 {
		t.Fatalf("%v:\n%s", err, &out)
	}
	want := []string{"client", "other", markup, "storage", "rpmb", markup, "commit", "read\uFFFD", "write #7 1µs", "3µs", "3µs", "8µs FAILED: why"}
	if !slices.Equal(drawn.Text, want) {
		t.Errorf("got %q\nwant %q", drawn.Text, want)
	}
}

func TestOverlappingCallsGetThreadsOfTheirOwn(t *testing.T) {
	var out bytes.Buffer
	var trace struct {
		TraceEvents []struct {
			Ph       string
			Pid, Tid int
			Ts, Dur  float64
		}
	}
	if err := Perfetto(&out, sample()); err != nil || json.Unmarshal(out.Bytes(), &trace) != nil {
		t.Fatalf("%v:\n%s", err, &out)
	}
	threads, processes := map[int]bool{}, map[int]bool{}
	for _, e := range trace.TraceEvents {
		if e.Ph == "X" && e.Dur > 0 && e.Ts >= 0 {
			threads[e.Tid], processes[e.Pid] = true, true
		}
	}
	if len(threads) != 4 || len(processes) != 3 {
		t.Errorf("%d threads in %d processes:\n%s", len(threads), len(processes), &out)
	}
}

// An endlessSource loses one call in each round.
type endlessSource struct{}

func (endlessSource) Next(context.Context, bool) ([]ipc.Event, int, error) { return sample(), 1, nil }

func TestARecorderStopsAtItsCountOrARoundAfterItsContext(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for want, ctx := range map[int]context.Context{6: t.Context(), len(sample()): ended} {
		var out, notes strings.Builder
		recorder, err := NewRecorder(FormatOf("calls.jsonl"), 6, &notes)
		if err != nil {
			t.Fatal(err)
		}
		if err := recorder.Follow(ctx, endlessSource{}, &out); err != nil || strings.Count(out.String(), "\n") != want {
			t.Errorf("want %d lines, got %v:\n%s", want, err, &out)
		}
		if !strings.Contains(notes.String(), "1 call went by too fast") {
			t.Errorf("the notes are %q", &notes)
		}
	}
}
