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

	"github.com/swtee/swtee/ipc"
)

// A childStatus is the exit status of a command that ran and failed, or 128 plus the
// signal that killed it.
type childStatus int

func (s childStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

// A startError says why a command could not be run.
type startError struct {
	err    error
	status int // 127 if it was not found, and otherwise 126
}

func (e *startError) Error() string { return e.err.Error() }
func (e *startError) Unwrap() error { return e.err }

// runAgainst runs a command with this process's standard input, and with $SWTEE_STATE set
// to stateDir. When ctx ends, the command gets SIGTERM.
func runAgainst(ctx context.Context, args []string, stateDir string, stdout, stderr io.Writer) error {
	dir, err := filepath.Abs(stateDir)
	if err != nil {
		return err
	}
	command := exec.CommandContext(ctx, args[0], args[1:]...)
	command.Env = append(os.Environ(), "SWTEE_STATE="+dir)
	command.Stdin, command.Stdout, command.Stderr = os.Stdin, stdout, stderr
	command.Cancel = func() error { return command.Process.Signal(syscall.SIGTERM) }
	if err := command.Start(); err != nil {
		status := 126
		if errors.Is(err, exec.ErrNotFound) || errors.Is(err, os.ErrNotExist) {
			status = 127
		}
		return &startError{ipc.WithHint(err, "check the command's name and permissions"), status}
	}
	_ = command.Wait() // its status is read below
	status := command.ProcessState.Sys().(syscall.WaitStatus)
	if status.Signaled() {
		return childStatus(128 + status.Signal())
	}
	if status.ExitStatus() != 0 {
		return childStatus(status.ExitStatus())
	}
	return nil
}
