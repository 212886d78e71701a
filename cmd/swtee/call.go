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

	"github.com/swtee/swtee/cmd/swtee/internal/cbortext"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/schema"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
)

func (c *cli) callCommand() *cobra.Command {
	timeout := time.Minute
	command := c.command("call PORT [MESSAGE]", `Send one message to a port, and print the reply in CBOR diagnostic notation

The message is in diagnostic notation or hexadecimal. Without the argument it is
read from standard input, where it may also be raw CBOR; give secrets that way.
Operations, tags and enums can be given by their names in "swtee schema".
A refusal is explained on standard error. Any reply is exit status 0.`,
		examples("swtee call weaver getConfig", "swtee call keymint 821180",
			`swtee call keymint '[generateKey, [[[ALGORITHM, AES], [KEY_SIZE, 128], [PURPOSE, ENCRYPT]], []]]'`,
			`echo "[1, [h'$token', 'my secret']]" | swtee call vault`),
		func(ctx context.Context, args []string) error {
			if strings.Contains(args[0], "/") {
				return usage.Errorf("%q is not a port's name", args[0])
			}
			request, err := c.message(ctx, schema.NamesFor(control.SocketName(args[0])), args[1:])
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

func (c *cli) message(ctx context.Context, names schema.Names, args []string) ([]byte, error) {
	if len(args) > 0 {
		return cbortext.ReadMessage(strings.NewReader(args[0]), names)
	}
	return cbortext.ReadMessage(userfile.WithContext(ctx, c.stdin), names)
}

func (c *cli) call(ctx context.Context, port string, request []byte) error {
	client := ipc.NewClient(c.socket(port), ipc.Dialect{})
	defer client.Close()
	reply, err := client.Exchange(ctx, request)
	if errors.Is(err, ipc.ErrNotFound) {
		if _, down := c.device().Status(ctx); down == nil {
			return ipc.WithHint(fmt.Errorf("no port %q admits the normal world", port), "each that does has a socket in the device's run/")
		}
	}
	if err != nil {
		return err
	}
	text, err := cbor.Diagnose(reply)
	if err != nil {
		return fmt.Errorf("the reply %.64x is not CBOR: %w", reply, err)
	}
	result := struct {
		Diagnostic string `json:"diagnostic"`
		Hex        string `json:"hex"`
		Refusal    string `json:"refusal,omitempty"`
		Hint       string `json:"hint,omitempty"`
	}{Diagnostic: text, Hex: hex.EncodeToString(reply)}
	if why := schema.Explain(ctx, client, control.SocketName(port), reply); why != nil {
		result.Refusal, result.Hint = why.Cause, why.Remedy
	}
	if err := c.report(result, "%s", terminal.Printable(text)); err != nil || c.json {
		return err
	}
	if result.Refusal != "" {
		fmt.Fprintf(c.stderr, "refused: %s\n", terminal.Printable(result.Refusal))
	}
	if result.Hint != "" {
		fmt.Fprintf(c.stderr, "hint: %s\n", terminal.Printable(result.Hint))
	}
	return nil
}
