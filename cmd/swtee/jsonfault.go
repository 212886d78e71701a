package main

import (
	"encoding/json"
	"errors"
	"slices"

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

// reportFault adds what a program can tell err by, and prints the fault.
func (c *cli) reportFault(err error, fault jsonFault, command *cobra.Command) {
	fault.Kind = ipc.AsError(err).Kind
	if code, ok := errors.AsType[wire.Error](err); ok {
		fault.Code, fault.Name = int32(code), code.Name()
	}
	encoder := json.NewEncoder(c.stdout)
	if command.Name() != "trace" { // which prints a value on each line
		encoder.SetIndent("", "  ")
	}
	_ = encoder.Encode(fault) // standard error and the exit status tell it too
}
