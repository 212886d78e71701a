package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/demo"
	"github.com/swtee/swtee/cmd/swtee/internal/scratch"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
)

func (c *cli) demoCommand() *cobra.Command {
	var flags deviceFlags
	command := c.command("demo", `Watch a PIN release a key on a throwaway device

Every line comes from a live call. It fails if a step does not go as it should.`,
		examples("swtee demo", "swtee demo --tpm swtpm"),
		func(ctx context.Context, _ []string) error {
			config, err := flags.resolve()
			if err != nil {
				return err
			}
			config.ManualClock = true
			return c.withThrowaway(ctx, config, func() error { return c.runDemo(ctx) })
		})
	flags.addTPM(command)
	return command
}

func (c *cli) runDemo(ctx context.Context) error {
	lines, err := demo.Run(ctx, c.dir(), func(line demo.Line) {
		mark := "ok"
		if line.Refused {
			mark = "refused"
		}
		if !c.json {
			fmt.Fprintf(c.stdout, "%-24s %-8s %s\n", line.Step, mark, line.Detail)
		}
	})
	if err != nil {
		return err
	}
	return c.report(lines, "\nAll %d steps went as they should. `swtee serve` runs a device of your own.", len(lines))
}

// withThrowaway points the command line at a new lab device for as long as use runs.
func (c *cli) withThrowaway(ctx context.Context, config device.Config, use func() error) (err error) {
	var parent string
	if config.InMemory {
		parent = scratch.InMemory()
	}
	dir, err := scratch.Make(parent)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, dir.Remove()) }()
	c.state = dir.Path
	config.Dir, config.Lab, config.Log = c.state, true, c.logger(slog.LevelWarn)
	d, err := c.start(ctx, config)
	if err != nil {
		return err
	}
	defer d.Close()
	return use()
}

func (c *cli) runCommand() *cobra.Command {
	var flags deviceFlags
	command := c.command("run COMMAND...", `Run a command against a throwaway lab device

The command finds the device through $SWTEE_STATE. swtee exits as the command
does, and removes the device. With --in-memory the device boots several times as
fast, and has no TPM, no sandbox and no files but its sockets.`,
		examples("swtee run -- pytest", "swtee run --in-memory --clock manual -- swtee conform"),
		func(ctx context.Context, args []string) error {
			config, err := flags.resolve()
			if err != nil {
				return err
			}
			return c.withThrowaway(ctx, config, func() error { return c.runChild(ctx, args, c.stdout) })
		})
	command.Flags().SetInterspersed(false)
	flags.addAll(command)
	command.Flags().BoolVar(&flags.config.InMemory, "in-memory", false, "keep the device in this one process, as Go's swteetest does")
	command.Flags().Bool("lab", true, "")
	_ = command.Flags().MarkHidden("lab") // it is always one; the flag is accepted as serve's is
	return command
}

// runChild runs a command that is pointed at the device.
func (c *cli) runChild(ctx context.Context, args []string, stdout io.Writer) error {
	return runAgainst(ctx, args, c.dir(), stdout, c.stderr)
}

// needsFiles has a command, or each of a group, refuse a device that has no files and no
// TPM, unless it is given something else to work on.
func (c *cli) needsFiles(command *cobra.Command) *cobra.Command {
	for _, member := range command.Commands() {
		c.needsFiles(member)
	}
	if command.HasSubCommands() {
		return command
	}
	run := command.RunE
	command.RunE = func(_ *cobra.Command, args []string) error {
		given := len(args) > 0 || command.Flags().Changed("tpm") || command.Flags().Changed("image")
		if given || !c.isInMemory(command.Context()) {
			return run(command, args)
		}
		return ipc.WithHint(fmt.Errorf("the device is in memory, so it has no TPM and no files for `%s`", command.CommandPath()),
			"start it without --in-memory")
	}
	return command
}

func (c *cli) isInMemory(ctx context.Context) bool {
	if _, err := os.Stat(filepath.Join(c.dir(), statedir.IdentityFile)); err == nil {
		return false
	}
	status, err := c.device().Status(ctx)
	return err == nil && status.InMemory
}
