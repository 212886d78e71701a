package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
)

// A jsonFault is what --json prints for a command that failed without a report.
type jsonFault struct {
	Result     string `json:"result"`
	Error      string `json:"error"`
	Hint       string `json:"hint"`
	ExitStatus int    `json:"exit_status"`
	Kind       string `json:"kind,omitempty"`
	Code       int32  `json:"keymint_code,omitempty"`
	Name       string `json:"keymint_error,omitempty"`
}

// asksForJSON finds --json even on a command line that could not be parsed that far.
func asksForJSON(args []string) bool {
	if end := slices.Index(args, "--"); end >= 0 {
		args = args[:end]
	}
	return slices.Contains(args, "--json") || slices.Contains(args, "--json=true")
}

// fail complains, and with --json reports what it said, unless the command has made a
// report of its own: standard output holds one value. It returns the exit status.
func (c *cli) fail(ctx context.Context, err error, command *cobra.Command) int {
	var said strings.Builder
	c.stderr = io.MultiWriter(&said, c.stderr)
	status := c.complain(ctx, err, command)
	if !c.json || c.reported {
		return status
	}
	cause, hint, _ := strings.Cut(strings.TrimPrefix(strings.TrimSpace(said.String()), "swtee: "), "\nhint: ")
	fault := jsonFault{Result: "error", Error: cause, Hint: hint, ExitStatus: status, Kind: ipc.AsError(err).Kind}
	if code, ok := errors.AsType[wire.Error](err); ok {
		fault.Code, fault.Name = int32(code), code.Name()
	}
	encoder := json.NewEncoder(c.stdout)
	if command.Name() != "trace" { // which prints a value on each line
		encoder.SetIndent("", "  ")
	}
	_ = encoder.Encode(fault) // standard error and the exit status tell it too
	return status
}
