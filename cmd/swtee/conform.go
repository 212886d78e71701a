package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/conformrun"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/host/conform"
)

// addOutsideFlags adds the flags that conform and bench share.
func addOutsideFlags(command *cobra.Command, outside *conformrun.Outside) {
	command.Flags().StringVar(&outside.KeyMint, "keymint", "", "an outside KeyMint's `socket`")
	command.Flags().StringVar(&outside.RPMB, "rpmb", "", "an outside RPMB device's `socket`")
	command.Flags().StringVar(&outside.RPMBKeyFile, "rpmb-key", "", "a `file` with that device's 32-byte key (default: the bytes 0 to 31)")
}

type conformCLI struct {
	*cli
	outside           conformrun.Outside
	filter, junit     string
	destructive, list bool
}

func (c *cli) conformCommand() *cobra.Command {
	f := &conformCLI{cli: c}
	command := c.command("conform", `Check the running lab device, or any other implementation of the wires

It covers what Android's VTS does, and throttling as far as the target's clock
allows. It deletes the target's users and keys, overwrites Weaver slots and RPMB
blocks, and gives an RPMB device a key if it has none. Exit status 1 means that a
case failed.`,
		examples("swtee conform", "swtee conform --filter throttle --junit report.xml", "swtee conform --rpmb rpmb_dev.sock --destructive"), f.run)
	addOutsideFlags(command, &f.outside)
	flags := command.Flags()
	flags.StringVar(&f.outside.Gatekeeper, "gatekeeper", "", "an outside Gatekeeper's `socket`")
	flags.StringVar(&f.outside.LegacyGatekeeper, "gatekeeper-legacy", "",
		"a Gatekeeper on Cuttlefish's legacy wire, at the socket `PATH` or the FIFOs PATH.in and PATH.out")
	command.MarkFlagsMutuallyExclusive("gatekeeper", "gatekeeper-legacy")
	flags.StringVar(&f.outside.Weaver, "weaver", "", "an outside Weaver's `socket`")
	flags.StringVar(&f.outside.StrongBox, "strongbox", "", "an outside StrongBox's `socket`")
	flags.StringVar(&f.outside.Policy, "policy", "", "the `policy` that an outside Gatekeeper and Weaver claim, as for `swtee policy show`")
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
	if err := f.report(report, "\n%d passed, %d failed, %d skipped", report.Passed, report.Failed, report.Skipped); err != nil {
		return err
	}
	return report.Err()
}

func (f *conformCLI) target(ctx context.Context) (conform.Target, error) {
	if f.outside.HasSocket() {
		f.outside.LegacyFault = func(err error) { fmt.Fprintln(f.stderr, "swtee:", terminal.Printable(err.Error())) }
		return f.outside.Target(ctx, f.destructive)
	}
	return conformrun.DeviceTarget(ctx, f.dir(), f.destructive)
}

func (f *conformCLI) printResult(result conform.Result) {
	w := f.stdout
	if f.json {
		w = f.stderr
	}
	word := map[conform.Outcome]string{conform.Passed: "pass", conform.Failed: "FAIL", conform.Skipped: "skip"}[result.Outcome]
	fmt.Fprintln(w, word, strings.TrimSuffix(result.Name+": "+terminal.Printable(result.Detail), ": "))
}
