package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/internal/remedy"
)

// A childStatus ends swtee with the status of a command that it ran, in silence.
type childStatus int

func (s childStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

func (c *cli) runCommand() *cobra.Command {
	var flags deviceFlags
	command := c.command("run COMMAND...", `Run a command against a throwaway lab device

The command finds the device through $SWTEE_STATE. swtee exits as the command
does, and removes the device.`,
		examples("swtee run -- pytest", "swtee run --clock manual -- swtee conform"),
		func(ctx context.Context, args []string) error {
			config, err := flags.resolve()
			if err != nil {
				return err
			}
			return c.withThrowaway(ctx, config, func() error { return c.runChild(ctx, args, c.stdout) })
		})
	command.Flags().SetInterspersed(false)
	flags.addAll(command)
	command.Flags().Bool("lab", true, "")
	_ = command.Flags().MarkHidden("lab") // it is always one; the flag is accepted as serve's is
	return command
}

// runChild runs a command that is pointed at the device. Its statuses for a
// command that cannot be run or is killed are the shell's.
func (c *cli) runChild(ctx context.Context, args []string, stdout io.Writer) error {
	dir, err := filepath.Abs(c.dir())
	if err != nil {
		return err
	}
	child := exec.CommandContext(ctx, args[0], args[1:]...)
	child.Env = append(os.Environ(), "SWTEE_STATE="+dir)
	child.Stdin, child.Stdout, child.Stderr = os.Stdin, stdout, c.stderr
	child.Cancel = func() error { return child.Process.Signal(syscall.SIGTERM) }
	if err := child.Start(); err != nil {
		status := 126
		if errors.Is(err, exec.ErrNotFound) || errors.Is(err, os.ErrNotExist) {
			status = 127
		}
		return exitError{remedy.With(err, "check the command's name and permissions"), status}
	}
	_ = child.Wait() // its status says it all
	switch status := child.ProcessState.Sys().(syscall.WaitStatus); {
	case status.Signaled():
		return childStatus(128 + status.Signal())
	case status.ExitStatus() != 0:
		return childStatus(status.ExitStatus())
	}
	return nil
}
