package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/internal/prose"
	"github.com/swtee/swtee/internal/tracing"
	"github.com/swtee/swtee/internal/usage"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
)

// The formats that are written at the end stop at so many calls.
const (
	maxDiagramCalls  = 2000
	maxPerfettoCalls = 500_000
)

type traceCLI struct {
	*cli
	format, out string
	count       int
	duration    time.Duration
}

func (c *cli) traceCommand() *cobra.Command {
	t := &traceCLI{cli: c}
	command := c.command("trace [COMMAND...]", `Follow the calls on the bus, decoded and without their secrets

It shows who called whom, the result and its real cause, the time taken, and each
RPMB write with its counter. It runs until interrupted, or for as long as COMMAND.`,
		examples("swtee trace", "swtee trace --json --for 10s", "swtee trace --out unlock.svg -- swtee lock unlock"), t.run)
	flags := command.Flags()
	flags.SetInterspersed(false)
	flags.StringVar(&t.format, "format", "", "text, json (lines), perfetto or svg (default: by the ending of --out: .jsonl, .json, .svg)")
	flags.StringVarP(&t.out, "out", "o", "-", "the `file` to write")
	flags.IntVar(&t.count, "count", 0, "stop after this many calls")
	flags.Var((*durationFlag)(&t.duration), "for", "stop after this long")
	return command
}

func (t *traceCLI) run(ctx context.Context, command []string) error {
	if t.format == "" && t.json {
		t.format = "json"
	} else if t.format == "" {
		t.format = cmp.Or(map[string]string{".jsonl": "json", ".json": "perfetto", ".svg": "svg"}[filepath.Ext(t.out)], "text")
	}
	limit, known := map[string]int{"text": math.MaxInt, "json": math.MaxInt, "perfetto": maxPerfettoCalls, "svg": maxDiagramCalls}[t.format]
	if !known {
		return usage.Errorf("--format takes text, json, perfetto or svg, not %q", t.format)
	}
	if t.count <= 0 || t.count > limit {
		t.count = limit
	}
	trace, err := t.device().Trace(ctx)
	if err != nil {
		return err
	}
	defer trace.Close()

	var ended error
	record := func(w io.Writer) error {
		until, stop := context.WithTimeout(ctx, cmp.Or(t.duration, math.MaxInt64))
		defer stop()
		var child sync.WaitGroup
		defer child.Wait()
		if len(command) == 0 {
			fmt.Fprintln(t.stderr, "tracing; press Ctrl-C to finish")
		} else {
			child.Go(func() {
				defer stop()
				ended = t.runChild(ctx, command, t.stderr) // standard output is the trace's
			})
		}
		return t.follow(until, trace, w)
	}
	switch {
	case t.out == "-":
		err = record(t.stdout)
	case limit == math.MaxInt: // written as it goes, so that it can be followed
		var file *os.File
		if file, err = os.Create(t.out); err == nil {
			err = errors.Join(record(file), file.Close())
		}
	default:
		err = userfile.Replace(t.out, userfile.Shared, record)
	}
	return cmp.Or(err, ended)
}

// follow writes events until the context ends, enough have come, or the device stops.
func (t *traceCLI) follow(until context.Context, trace *device.Trace, w io.Writer) error {
	var kept []ipc.Event
	var origin time.Duration
	for left, last := t.count, false; left > 0 && !last; {
		last = until.Err() != nil
		events, lost, err := trace.Next(context.WithoutCancel(until), last)
		if errors.Is(err, ipc.ErrClosed) {
			break
		} else if err != nil {
			return err
		}
		if lost > 0 {
			fmt.Fprintf(t.stderr, "%s went by too fast to be traced\n", prose.Plural(lost, "call"))
		}
		events = tracing.InOrder(events[:min(left, len(events))])
		left -= len(events)
		for _, e := range events {
			switch origin = cmp.Or(origin, e.Start); t.format {
			case "text":
				_, err = fmt.Fprintln(w, prose.Printable(tracing.Line(e, origin)))
			case "json":
				err = tracing.JSONLine(w, e, origin)
			default:
				kept = append(kept, e)
			}
			if err != nil {
				return err
			}
		}
	}
	if len(kept) == t.count {
		fmt.Fprintf(t.stderr, "stopped after %s\n", prose.Plural(t.count, "call"))
	}
	switch t.format {
	case "perfetto":
		return tracing.Perfetto(w, kept)
	case "svg":
		return tracing.Diagram(w, kept)
	}
	return nil
}
