package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"

	"github.com/swtee/swtee/ipc"
)

const maxCredential = 1024

func interactive() bool { return term.IsTerminal(int(os.Stdin.Fd())) }

// secret asks for a credential without echo on a terminal, and otherwise takes
// the next line of standard input.
func (c *cli) secret(ctx context.Context, what string) ([]byte, error) {
	read := c.line
	if interactive() {
		fd := int(os.Stdin.Fd())
		before, err := term.GetState(fd)
		if err != nil {
			return nil, err
		}
		defer fmt.Fprintln(c.stderr)
		defer func() { _ = term.Restore(fd, before) }() // echo must return after Ctrl-C too
		fmt.Fprintf(c.stderr, "Enter the %s: ", what)
		read = func() ([]byte, error) { return term.ReadPassword(fd) }
	}
	text, err := interruptible(ctx, read)
	switch {
	case errors.Is(err, io.EOF):
		return nil, usageError{&ipc.Error{
			Cause:  fmt.Sprintf("standard input ended before the %s", what),
			Remedy: "give each credential on a line of its own, or run the command on a terminal",
		}}
	case errors.Is(err, bufio.ErrBufferFull) || len(text) > maxCredential:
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

// line reads up to LF or CRLF. Spaces are part of a credential; the byte order
// mark that some shells put before piped text is not.
func (c *cli) line() ([]byte, error) {
	text, err := c.stdin.ReadSlice('\n')
	if errors.Is(err, io.EOF) && len(text) > 0 {
		err = nil
	}
	text = bytes.TrimSuffix(bytes.TrimSuffix(text, []byte("\n")), []byte("\r"))
	return bytes.Clone(bytes.TrimPrefix(text, []byte("\uFEFF"))), err
}

// interruptible gives up on a read of standard input when ctx ends. The read
// cannot be stopped, but the process is about to exit.
func interruptible(ctx context.Context, read func() ([]byte, error)) ([]byte, error) {
	var text []byte
	finished := make(chan error, 1)
	go func() {
		var err error
		text, err = read()
		finished <- err
	}()
	select {
	case err := <-finished:
		return text, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
