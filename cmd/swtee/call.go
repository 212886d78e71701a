package main

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/spf13/cobra"

	"github.com/swtee/swtee/internal/diagnostic"
	"github.com/swtee/swtee/internal/input"
	"github.com/swtee/swtee/internal/prose"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/internal/usage"
	"github.com/swtee/swtee/ipc"
)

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

func (c *cli) message(ctx context.Context, args []string) ([]byte, error) {
	if len(args) > 0 {
		return diagnostic.ReadMessage(strings.NewReader(args[0]))
	}
	return diagnostic.ReadMessage(input.WithContext(ctx, c.stdin))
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
