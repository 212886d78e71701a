package tracing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"time"

	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/ipc"
)

// The formats that are written at the end stop at so many calls.
const (
	maxDiagramCalls  = 2000
	maxPerfettoCalls = 500_000
)

// A Source gives calls as a device's Trace does.
type Source interface {
	Next(ctx context.Context, last bool) (events []ipc.Event, lost int, err error)
}

// A Recorder writes a source's calls in one format.
type Recorder struct {
	format string
	count  int
	notes  io.Writer
}

// FormatOf returns the format that the ending of a file's name stands for.
func FormatOf(path string) string {
	return cmp.Or(map[string]string{".jsonl": "json", ".json": "perfetto", ".svg": "svg"}[filepath.Ext(path)], "text")
}

// NewRecorder returns a recorder for text, json, perfetto or svg. It stops after
// count calls, if that is positive, and tells notes of calls that it leaves out.
func NewRecorder(format string, count int, notes io.Writer) (*Recorder, error) {
	limit, known := map[string]int{"text": math.MaxInt, "json": math.MaxInt, "perfetto": maxPerfettoCalls, "svg": maxDiagramCalls}[format]
	if !known {
		return nil, usage.Errorf("--format takes text, json, perfetto or svg, not %q", format)
	}
	if count <= 0 || count > limit {
		count = limit
	}
	return &Recorder{format, count, notes}, nil
}

// Streams reports whether each call is written as it comes, and not at the end.
func (r *Recorder) Streams() bool { return r.format == "text" || r.format == "json" }

// Follow writes calls until the context ends, enough have come, or the device stops.
func (r *Recorder) Follow(until context.Context, source Source, w io.Writer) error {
	var kept []ipc.Event
	var origin time.Duration
	err := r.each(until, source, func(e ipc.Event) error {
		origin = cmp.Or(origin, e.Start)
		switch r.format {
		case "text":
			_, err := fmt.Fprintln(w, terminal.Printable(Line(e, origin)))
			return err
		case "json":
			return JSONLine(w, e, origin)
		}
		kept = append(kept, e)
		return nil
	})
	if err != nil {
		return err
	}
	if len(kept) == r.count {
		fmt.Fprintf(r.notes, "stopped after %s\n", terminal.Plural(r.count, "call"))
	}
	switch r.format {
	case "perfetto":
		return Perfetto(w, kept)
	case "svg":
		return Diagram(w, kept)
	}
	return nil
}

func (r *Recorder) each(until context.Context, source Source, take func(ipc.Event) error) error {
	for left, last := r.count, false; left > 0 && !last; {
		last = until.Err() != nil // one more round collects the calls that have just ended
		events, lost, err := source.Next(context.WithoutCancel(until), last)
		if errors.Is(err, ipc.ErrClosed) {
			return nil
		}
		if err != nil {
			return err
		}
		if lost > 0 {
			fmt.Fprintf(r.notes, "%s went by too fast to be traced\n", terminal.Plural(lost, "call"))
		}
		events = InOrder(events[:min(left, len(events))])
		left -= len(events)
		for _, e := range events {
			if err := take(e); err != nil {
				return err
			}
		}
	}
	return nil
}
