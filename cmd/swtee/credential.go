package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/swtee/swtee/ipc"
)

const maxCredential = 1024

func interactive() bool { return term.IsTerminal(int(os.Stdin.Fd())) }

// secret asks for a credential without echo on a terminal, and otherwise takes
// the next line of standard input.
func (c *cli) secret(ctx context.Context, what string) ([]byte, error) {
	if interactive() {
		// Before the prompt, since a program that answers it is quick.
		restore, err := echoOff(int(os.Stdin.Fd()))
		if err != nil {
			return nil, err
		}
		defer restore()
		fmt.Fprintf(c.stderr, "Enter the %s: ", what)
		defer fmt.Fprintln(c.stderr)
	}
	text, err := interruptible(ctx, c.stdin.line)
	switch {
	case errors.Is(err, io.EOF):
		return nil, usageError{&ipc.Error{
			Cause:  fmt.Sprintf("standard input ended before the %s", what),
			Remedy: "give each credential on a line of its own, or run the command on a terminal",
		}}
	case errors.Is(err, errLongLine) || len(text) > maxCredential:
		return nil, usagef("the %s is longer than %d bytes", what, maxCredential)
	}
	return text, err
}

// newSecret is secret, but asks twice on a terminal.
func (c *cli) newSecret(ctx context.Context, what string) ([]byte, error) {
	text, err := c.secret(ctx, what)
	if err != nil || !interactive() {
		return text, err
	}
	again, err := c.secret(ctx, what+" again")
	if err == nil && !bytes.Equal(text, again) {
		err = usageError{&ipc.Error{Cause: "the two entries differ", Remedy: "nothing was changed; try again"}}
	}
	return text, err
}

// echoOff has a terminal pass whole lines without showing them.
func echoOff(fd int) (restore func(), _ error) {
	before, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return nil, err
	}
	silent := *before
	silent.Lflag = silent.Lflag&^(unix.ECHO|unix.ECHONL) | unix.ICANON | unix.ISIG
	silent.Iflag |= unix.ICRNL
	restore = func() { _ = unix.IoctlSetTermios(fd, unix.TCSETS, before) } // fails only if the terminal is gone
	return restore, unix.IoctlSetTermios(fd, unix.TCSETS, &silent)
}
