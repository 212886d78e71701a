package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/outfile"
	"github.com/swtee/swtee/cmd/swtee/internal/tracing"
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
	format := t.format
	if format == "" && t.json {
		format = "json"
	}
	recorder, err := tracing.NewRecorder(cmp.Or(format, tracing.FormatOf(t.out)), t.count, t.stderr)
	if err != nil {
		return err
	}
	trace, err := t.device().Trace(ctx)
	if err != nil {
		return err
	}
	defer trace.Close()

	var commandErr error
	err = t.write(recorder.Streams(), func(w io.Writer) error {
		until, stop := context.WithTimeout(ctx, cmp.Or(t.duration, math.MaxInt64))
		defer stop()
		var running sync.WaitGroup
		defer running.Wait()
		if len(command) == 0 {
			fmt.Fprintln(t.stderr, "tracing; press Ctrl-C to finish")
		} else {
			running.Go(func() {
				defer stop()
				commandErr = t.runChild(ctx, command, t.stderr) // standard output is the trace's
			})
		}
		return recorder.Follow(until, trace, w)
	})
	return cmp.Or(err, commandErr)
}

// write calls record with what --out names. A stream is written in place, so that
// another program can follow it.
func (t *traceCLI) write(stream bool, record func(io.Writer) error) error {
	if t.out == "-" {
		return record(t.stdout)
	}
	if !stream {
		return outfile.Replace(t.out, outfile.Shared, record)
	}
	file, err := outfile.Create(t.out)
	if err != nil {
		return err
	}
	return errors.Join(record(file), file.Close())
}
