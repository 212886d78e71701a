package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/conformrun"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/ipc"
)

// addOutsideFlags adds the flags that conform and bench share.
func addOutsideFlags(command *cobra.Command, outside *conformrun.Outside) {
	command.Flags().StringVar(&outside.KeyMint, "keymint", "", "an outside KeyMint's `address`")
	command.Flags().StringVar(&outside.RPMB, "rpmb", "", "an outside RPMB device's `address`")
	command.Flags().StringVar(&outside.RPMBKeyFile, "rpmb-key", "", "a `file` with that device's 32-byte key (default: the bytes 0 to 31)")
}

type conformCLI struct {
	*cli
	outside              conformrun.Outside
	filter, junit, clock string
	destructive, list    bool
}

func (c *cli) conformCommand() *cobra.Command {
	f := &conformCLI{cli: c}
	command := c.command("conform", `Check the running lab device, or any other implementation of the wires

It covers what Android's VTS does, and also throttling, reboots and storage faults.
It deletes the target's users and keys, overwrites Weaver slots and RPMB blocks, and
gives an RPMB device a key if it has none. Exit status 1 means that a case failed.

An address is a Unix socket's PATH, tcp:HOST:PORT, serial:PATH,SPEED, or exec:COMMAND,
whose standard input and output carry the wire. PATH also names the FIFOs PATH.in and
PATH.out. Only a socket gets more than one connection.

To --lab-command swtee adds one of: reboot, advance MILLISECONDS, storage off, storage on.
Exit status 77 means that the board cannot do that, and skips the cases that need it.`,
		examples("swtee conform", "swtee conform --filter throttle --junit report.xml", "swtee conform --rpmb rpmb_dev.sock --destructive",
			"swtee conform --gatekeeper 'exec:ssh board ./bridge' --lab-command ./lab --policy android16-qpr2 --destructive",
			"swtee conform --weaver serial:/dev/ttyUSB0,115200 --destructive"), f.run)
	addOutsideFlags(command, &f.outside)
	flags := command.Flags()
	flags.StringVar(&f.outside.Gatekeeper, "gatekeeper", "", "an outside Gatekeeper's `address`")
	flags.StringVar(&f.outside.LegacyGatekeeper, "gatekeeper-legacy", "",
		"a Gatekeeper on Cuttlefish's legacy wire, at an `address`")
	command.MarkFlagsMutuallyExclusive("gatekeeper", "gatekeeper-legacy")
	flags.StringVar(&f.outside.Weaver, "weaver", "", "an outside Weaver's `address`")
	flags.StringVar(&f.outside.StrongBox, "strongbox", "", "an outside StrongBox's `address`")
	flags.StringVar(&f.outside.Policy, "policy", "", "the `policy` that an outside Gatekeeper and Weaver claim, as for `swtee policy show`")
	flags.StringVar(&f.outside.LabCommand, "lab-command", "", "a shell `command` that controls an outside target's power, clock and storage")
	flags.StringVar(&f.clock, "clock", "real", "`real`, or manual if only --lab-command moves the target's clock; waits are then checked to the millisecond")
	flags.StringVar(&f.outside.TokenKeyFile, "token-key", "", "a `file` with the 32-byte key that signs this boot's auth tokens; it is read again after a reboot")
	flags.BoolVar(&f.outside.OneConnection, "one-connection", false, "never open a second connection to a socket")
	flags.DurationVar(&f.outside.Timeout, "timeout", 0, "how long each reply may take (default 10s, and 5m for a KeyMint that has answered)")
	flags.StringVar(&f.filter, "filter", "", "run only the cases whose names match this regular `expression`")
	flags.StringVar(&f.junit, "junit", "", "also write JUnit XML to this `file`")
	flags.BoolVar(&f.destructive, "destructive", false, "allow a target that is not a lab device")
	flags.BoolVar(&f.list, "list", false, "name the cases, and run none")
	return command
}

func (f *conformCLI) run(ctx context.Context, _ []string) error {
	cases, err := conformrun.Select(f.filter)
	if err != nil {
		return err
	}
	if f.list {
		var names []string
		for _, c := range cases {
			names = append(names, c.Name)
		}
		return f.report(names, "%s", strings.Join(names, "\n"))
	}
	target, err := f.target(ctx)
	if err != nil {
		return err
	}
	defer target.Close()
	var report *conformrun.Report
	err = withJUnit(f.junit, func(w io.Writer) (err error) {
		report, err = conformrun.Run(ctx, cases, target, f.printResult)
		if err != nil {
			return err
		}
		return report.WriteJUnit(w)
	})
	if err != nil {
		return err
	}
	if err := f.report(report, "%s", report.Summary()); err != nil {
		return err
	}
	return report.Err()
}

func (f *conformCLI) target(ctx context.Context) (_ *conformrun.Target, err error) {
	o := f.outside
	if o.ManualClock, err = usage.Choose("clock", f.clock, map[string]bool{"real": false, "manual": true}); err != nil {
		return nil, err
	}
	switch {
	case o.Timeout < 0:
		return nil, usage.Errorf("--timeout cannot be negative")
	case o.HasSocket():
		o.Notes = f.stderr
		return o.Target(ctx, f.destructive)
	case o.LabCommand != "" || o.TokenKeyFile != "" || o.OneConnection || o.ManualClock || o.Timeout != 0:
		return nil, usage.Wrap(ipc.WithHint(errors.New("--lab-command, --clock, --token-key, --one-connection and --timeout are for an outside target"),
			"name its services, with --gatekeeper, --weaver or the like"))
	}
	return conformrun.DeviceTarget(ctx, f.dir(), f.destructive)
}

func (f *conformCLI) printResult(entry conformrun.Entry) {
	w := f.stdout
	if f.json {
		w = f.stderr
	}
	fmt.Fprintln(w, entry)
}
