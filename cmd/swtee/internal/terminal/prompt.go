package terminal

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
)

// maxCredential is small enough that a line has room for it in UTF-16.
const maxCredential = 1024

var errInputEnded = &ipc.Error{Kind: "prompt.input_ended"}

// A Prompter asks its questions on Out, and reads the answers from In.
type Prompter struct {
	In   *userfile.Reader
	Out  io.Writer
	File *os.File // what In reads, if that may be a terminal
}

// Interactive reports whether a person is there to answer.
func (p Prompter) Interactive() bool { return p.File != nil && term.IsTerminal(int(p.File.Fd())) }

// Secret asks for a credential without echo on a terminal, and otherwise takes
// the next line of standard input.
func (p Prompter) Secret(ctx context.Context, what string) ([]byte, error) {
	if p.Interactive() {
		hidden, restore, err := hideTyping(ctx, int(p.File.Fd()), func() { fmt.Fprintf(p.Out, "Enter the %s: ", what) })
		if err != nil {
			return nil, err
		}
		defer fmt.Fprintln(p.Out)
		defer restore()
		ctx = hidden
	}
	text, err := userfile.Interruptible(ctx, p.In.Line)
	switch {
	case errors.Is(err, context.Canceled):
		return nil, context.Cause(ctx)
	case errors.Is(err, io.EOF):
		return nil, usage.Wrap(&ipc.Error{
			Kind:   errInputEnded.Kind,
			Cause:  fmt.Sprintf("standard input ended before the %s", what),
			Remedy: "give each credential on a line of its own, or run the command on a terminal",
		})
	case errors.Is(err, userfile.ErrLongLine) || len(text) > maxCredential:
		return nil, usage.Errorf("the %s is longer than %d bytes", what, maxCredential)
	}
	return text, err
}

// NewSecret is Secret, but asks twice on a terminal.
func (p Prompter) NewSecret(ctx context.Context, what string) ([]byte, error) {
	text, err := p.Secret(ctx, what)
	if err != nil || !p.Interactive() {
		return text, err
	}
	again, err := p.Secret(ctx, what+" again")
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(text, again) {
		return nil, usage.Wrap(ipc.WithHint(errors.New("the two entries differ"), "nothing was changed; try again"))
	}
	return text, nil
}

// Confirm returns nil only if the answer to the question is yes.
func (p Prompter) Confirm(ctx context.Context, question string) error {
	fmt.Fprintf(p.Out, "%s [y/N] ", question)
	answer, _ := userfile.Interruptible(ctx, p.In.Line)
	if !p.Interactive() {
		fmt.Fprintln(p.Out)
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if word := strings.ToLower(strings.TrimSpace(string(answer))); word == "y" || word == "yes" {
		return nil
	}
	return ipc.WithHint(errors.New("not confirmed, so nothing was changed"), "answer yes, or pass --yes")
}
