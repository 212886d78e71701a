package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/tee/throttle"
)

func (c *cli) statusCommand() *cobra.Command {
	var check bool
	command := c.command("status", "Show the device's hardware, storage, policies and apps",
		examples("swtee status", "swtee status --json", "swtee status --check"),
		func(ctx context.Context, _ []string) error {
			status, err := c.device().Status(ctx)
			if err != nil {
				return err
			}
			if err := c.reportWith(status, func(w io.Writer) { printStatus(w, status) }); err != nil || !check {
				return err
			}
			return status.Check()
		})
	command.Flags().BoolVar(&check, "check", false, "exit with status 1, and say why, unless the device can take a guess")
	return command
}

func printStatus(w io.Writer, s deviceclient.Status) {
	kind, clock := "standard", ""
	if s.Lab {
		kind = "lab"
	}
	if s.Bare {
		kind += ", bare"
	}
	if s.ManualClock {
		clock = " (manual clock)"
	}
	fmt.Fprintf(w, "device\t%s (%s), pid %d\n", terminal.Printable(s.Dir), kind, s.PID)
	fmt.Fprintf(w, "uptime\t%s%s\n", throttle.FormatDuration(throttle.FromMilliseconds(s.UptimeMS)), clock)
	if s.Lab {
		fmt.Fprintf(w, "date\t%s\n", s.Date)
	}
	fmt.Fprintf(w, "tpm\t%s\n", terminal.Printable(s.TPM))
	if storage := s.Storage; storage.Fault != "" {
		fmt.Fprintf(w, "storage\t%s: UNUSABLE: %s\n", terminal.Printable(storage.RPMB), terminal.Printable(storage.Fault))
	} else {
		fmt.Fprintf(w, "storage\t%s: %s, %d of %d blocks free, write counter %d\n",
			terminal.Printable(storage.RPMB), terminal.Plural(storage.Files, "file"), storage.FreeBlocks, storage.Blocks, storage.WriteCounter)
	}
	if s.AccountFault != "" {
		fmt.Fprintf(w, "account\tUNUSABLE: %s\n", terminal.Printable(s.AccountFault))
	}
	for _, warning := range s.Warnings {
		fmt.Fprintf(w, "warning\t%s\n", terminal.Printable(warning))
	}
	for _, fault := range s.Faults {
		fmt.Fprintf(w, "fault\t%s: %s\n", terminal.Printable(strings.TrimPrefix(fault.Command(), "swtee lab fault ")), faultState(fault))
	}
	for _, p := range s.Policies {
		if p.NotEnforcing {
			p.Policy += " (not enforcing)"
		}
		fmt.Fprintf(w, "policy\t%s: %s\n", p.Limiter, p.Policy)
	}
	fmt.Fprintf(w, "\nAPP\tPID\tRESTARTS\tSTATE\n")
	for _, app := range s.Apps {
		state := appState(app)
		if app.LastEnd != "" {
			state += " (last end: " + terminal.Printable(app.LastEnd) + ")"
		}
		fmt.Fprintf(w, "%s\t%d\t%d\t%s\n", app.Name, app.PID, app.Restarts, state)
	}
}

func faultState(fault deviceclient.Fault) string {
	switch {
	case fault.Armed && fault.Struck > 0:
		return "armed, and has struck " + terminal.Plural(fault.Struck, "time")
	case fault.Armed:
		return "armed"
	case fault.Struck > 0:
		return "has struck " + terminal.Plural(fault.Struck, "time")
	}
	return "disarmed by a restart before it struck"
}

func appState(app deviceclient.AppStatus) string {
	var off []string
	for _, protection := range app.Sandbox {
		if !protection.On {
			off = append(off, fmt.Sprintf("%s is OFF (%s)", protection.Name, protection.Cause))
		}
	}
	switch {
	case app.Running && off == nil:
		return "running, sandboxed"
	case app.Running:
		return "running; " + terminal.Printable(strings.Join(off, "; "))
	case app.PID != 0:
		return "NOT ANSWERING: " + terminal.Printable(app.Fault)
	case app.Fault != "":
		return "down: " + terminal.Printable(app.Fault)
	}
	return "restarting"
}
