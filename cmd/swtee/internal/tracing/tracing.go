// Package tracing writes down the calls on a device's bus: as text, as JSON
// lines, for Perfetto, or as a sequence diagram.
package tracing

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/swtee/swtee/ipc"
)

// InOrder sorts events by when they began. A call comes before those that it made.
func InOrder(events []ipc.Event) []ipc.Event {
	return slices.SortedStableFunc(slices.Values(events), func(a, b ipc.Event) int {
		return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(b.Duration, a.Duration))
	})
}

// Brief writes a duration to about three digits.
func Brief(d time.Duration) string {
	switch {
	case d < time.Millisecond:
		return fmt.Sprintf("%dµs", d.Microseconds())
	case d < time.Second:
		return fmt.Sprintf("%.1fms", d.Seconds()*1e3)
	}
	return fmt.Sprintf("%.2fs", d.Seconds())
}

func microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

// Line describes an event, which happened some time after origin.
func Line(e ipc.Event, origin time.Duration) string {
	line := fmt.Sprintf("%11.6f  %12s → %-12s %-22s %7s  %s", (e.Start - origin).Seconds(), e.From, e.To, e.Op, Brief(e.Duration), e.Result)
	if e.Counter != nil {
		line += fmt.Sprintf(", counter %d", *e.Counter)
	}
	if e.Detail != "" {
		line += ": " + e.Detail
	}
	return line
}

type record struct {
	Start    float64 `json:"start_us"`
	Duration float64 `json:"duration_us"`
	From     string  `json:"from"`
	To       string  `json:"to"`
	Op       string  `json:"op"`
	Result   string  `json:"result"`
	Detail   string  `json:"detail,omitempty"`
	Counter  *uint32 `json:"counter,omitempty"`
}

func newRecord(e ipc.Event, origin time.Duration) record {
	return record{microseconds(e.Start - origin), microseconds(e.Duration), e.From, e.To, e.Op, e.Result, e.Detail, e.Counter}
}

// JSONLine writes an event as one line of JSON.
func JSONLine(w io.Writer, e ipc.Event, origin time.Duration) error {
	return json.NewEncoder(w).Encode(newRecord(e, origin))
}

// Perfetto writes the Trace Event Format. Each server is a process, with as many
// threads as it had calls in progress at once.
func Perfetto(w io.Writer, events []ipc.Event) error {
	type entry struct {
		Phase    string  `json:"ph"`
		Name     string  `json:"name"`
		Process  int     `json:"pid"`
		Thread   int     `json:"tid"`
		Start    float64 `json:"ts"`
		Duration float64 `json:"dur"`
		Args     any     `json:"args"`
	}
	const threadsPerProcess = 10000
	entries := []entry{}
	var servers []string
	busyUntil := map[string][]time.Duration{}
	events = InOrder(events)
	for _, e := range events {
		if !slices.Contains(servers, e.To) {
			servers = append(servers, e.To)
			entries = append(entries, entry{Phase: "M", Name: "process_name", Process: len(servers), Args: map[string]string{"name": e.To}})
		}
		thread := slices.IndexFunc(busyUntil[e.To], func(end time.Duration) bool { return end <= e.Start })
		if thread < 0 {
			thread, busyUntil[e.To] = len(busyUntil[e.To]), append(busyUntil[e.To], 0)
		}
		busyUntil[e.To][thread] = e.Start + e.Duration
		process, r := slices.Index(servers, e.To)+1, newRecord(e, events[0].Start)
		entries = append(entries, entry{"X", e.Op, process, process*threadsPerProcess + thread, r.Start, r.Duration, r})
	}
	return json.NewEncoder(w).Encode(map[string][]entry{"traceEvents": entries})
}
