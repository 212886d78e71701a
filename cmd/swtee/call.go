package main

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"
	"github.com/spf13/cobra"

	"github.com/swtee/swtee/internal/diagnostic"
	"github.com/swtee/swtee/internal/input"
	"github.com/swtee/swtee/internal/prose"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/internal/usage"
	"github.com/swtee/swtee/ipc"
)

// maxCallInput has room for the largest request, in hexadecimal.
const maxCallInput = 8 << 20

func (c *cli) callCommand() *cobra.Command {
	timeout := time.Minute
	command := c.command("call PORT [MESSAGE]", `Send one message to a port, and print the reply in CBOR diagnostic notation

The message is in diagnostic notation or hexadecimal. Without the argument it is
read from standard input, where it may also be raw CBOR; give secrets that way.
Any reply, a refusal included, is exit status 0.`,
		examples(`swtee call weaver '[1, []]'`, "swtee call keymint 821180", `echo "[1, [h'$token', 'my secret']]" | swtee call vault`),
		func(ctx context.Context, args []string) error {
			if strings.Contains(args[0], "/") {
				return usage.Errorf("%q is not a port's name", args[0])
			}
			request, err := c.message(ctx, args[1:])
			if err != nil {
				return usage.Wrap(err)
			}
			ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no reply within %v", timeout))
			defer cancel()
			return c.call(ctx, args[0], request)
		})
	command.Flags().Var((*durationFlag)(&timeout), "timeout", "how long to wait for the reply")
	return command
}

func (c *cli) message(ctx context.Context, args []string) (text []byte, err error) {
	if len(args) > 0 {
		text = []byte(args[0])
	} else if text, err = input.Interruptible(ctx, func() ([]byte, error) { return io.ReadAll(io.LimitReader(c.stdin, maxCallInput+1)) }); err != nil {
		return nil, err
	}
	if len(text) > maxCallInput {
		return nil, fmt.Errorf("the message is larger than %d bytes", maxCallInput)
	}
	if text = input.Decode(text); !utf8.Valid(text) { // as no CBOR array is
		return text, nil
	}
	text = bytes.TrimSpace(text)
	if raw, err := hex.AppendDecode(nil, text); err == nil && len(raw) > 0 {
		return raw, nil
	}
	return diagnostic.Encode(string(text))
}

func (c *cli) call(ctx context.Context, port string, request []byte) error {
	reply, err := ipc.NewClient(c.socket(port), ipc.Dialect{}).Exchange(ctx, request)
	if errors.Is(err, ipc.ErrNotFound) {
		if _, down := c.device().Status(ctx); down == nil {
			return remedy.With(fmt.Errorf("no port %q admits the normal world", port), "each that does has a socket in the device's run/")
		}
	}
	if err != nil {
		return err
	}
	text, err := cbor.Diagnose(reply)
	if err != nil {
		return fmt.Errorf("the reply %.64x is not CBOR: %w", reply, err)
	}
	return c.report(struct {
		Diagnostic string `json:"diagnostic"`
		Hex        string `json:"hex"`
	}{text, hex.EncodeToString(reply)}, "%s", prose.Printable(text))
}
