package main

import (
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/outfile"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
)

// addCompletionAndProgress goes over the finished tree of commands.
func (c *cli) addCompletionAndProgress(root *cobra.Command) {
	// The others are quick, or run until they are stopped.
	mayBeSlow := []string{"app", "bench", "call", "conform", "demo", "finger", "gatekeeper", "key", "lab", "lock", "reset", "rkp", "status", "stop", "tpm", "weaver"}
	completing := len(os.Args) > 1 && strings.HasPrefix(os.Args[1], cobra.ShellCompRequestCmd)
	for _, top := range root.Commands() {
		walk(top, func(command *cobra.Command) {
			if completing {
				c.addCompletion(command)
			}
			if slices.Contains(mayBeSlow, top.Name()) && command.RunE != nil {
				c.addProgress(command)
			}
		})
	}
}

func walk(command *cobra.Command, visit func(*cobra.Command)) {
	visit(command)
	for _, member := range command.Commands() {
		walk(member, visit)
	}
}

func (c *cli) addProgress(command *cobra.Command) {
	run := command.RunE
	command.RunE = func(command *cobra.Command, args []string) error {
		if !outfile.IsTerminal(c.stderr) || os.Getenv("TERM") == "dumb" {
			return run(command, args)
		}
		meter, stop := terminal.StartMeter(os.Stderr, command.CommandPath())
		defer stop()
		c.stdin.Reader, c.stdout, c.stderr = meter.Input(os.Stdin), meter.Output(os.Stdout), meter.Output(os.Stderr)
		return run(command, args)
	}
}

// counted returns a reader of a file whose progress is shown.
func (c *cli) counted(file *os.File) io.Reader {
	if metered, ok := c.stderr.(terminal.Output); ok {
		return metered.Meter.Input(file)
	}
	return file
}
