package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/bringup"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

const identifyHelp = "also show the serial and key of each endorsement certificate, which tell this chip from all others"

func (c *cli) tpmCommand() *cobra.Command {
	return group("tpm", "Check a TPM, and carry a device through its updates and repairs",
		c.tpmCheckCommand(), c.tpmInfoCommand(), c.tpmRebindCommand(), c.tpmRecoveryKeyCommand())
}

func (f *deviceFlags) addTPMToInspect(command *cobra.Command) {
	command.Flags().StringVar(&f.tpm, "tpm", "",
		"the `TPM`: device[:PATH], unix:PATH, tcp:HOST:PORT, embedded, swtpm, or swtpm:… or mssim:… as in tpm2-tools (default: that of the device in the state directory, else device)")
}

func (c *cli) tpmInfoCommand() *cobra.Command {
	var flags deviceFlags
	var identify bool
	command := c.command("info", `Show what a TPM says of itself

With a device, it also shows the bound, present and expected values of its PCRs.
It needs no password and changes nothing.`,
		examples("swtee tpm info", "swtee tpm info --tpm device:/dev/tpm0 --json"),
		func(ctx context.Context, _ []string) error {
			config, err := flags.resolve()
			if err != nil {
				return err
			}
			chip, err := bringup.Find(c.dir(), config)
			if err != nil {
				return err
			}
			defer chip.Close()
			info, err := chip.Info(ctx)
			if err != nil {
				return err
			}
			if identify {
				info.Identify()
			}
			return c.reportWith(struct {
				TPM tpm.Spec `json:"tpm"`
				*bringup.Info
				Device *bringup.Bound `json:"device,omitempty"`
			}{chip.Spec, info, chip.Bound()}, func(w io.Writer) {
				fmt.Fprintf(w, "tpm\t%s\n", terminal.Printable(chip.Spec.String()))
				for _, fact := range append(info.Facts(), chip.Bound().Facts(info.PCRs)...) {
					fmt.Fprintf(w, "%s\t%s\n", fact.Name, fact.Text)
				}
			})
		})
	flags.addTPMToInspect(command)
	command.Flags().BoolVar(&identify, "identify", false, identifyHelp)
	return command
}

func (c *cli) tpmCheckCommand() *cobra.Command {
	var flags deviceFlags
	var options bringup.Options
	var junitFile, rootsFile string
	command := c.command("check", `Test whether a TPM can carry a device

It judges what the TPM says of itself, replays the event log, derives and recovers a
root secret, and has a PIN release a key on a throwaway device. If the state directory
has a device, it also checks that this one can boot. Each line is pass, warn or fail, and any fail makes
the exit status 1. Nothing in the TPM changes unless --nv is given.`,
		examples("swtee tpm check", "swtee tpm check --baseline board.json --junit tpm.xml", "swtee tpm check --tpm device:/dev/tpm0 --pcrs 7 --nv"),
		func(ctx context.Context, _ []string) error {
			config, err := flags.resolve()
			if err != nil {
				return err
			}
			options.Device, options.Version = config, strings.TrimSpace(thisBuild().Version+" "+thisBuild().Commit)
			if rootsFile != "" {
				roots, err := c.readCertificates(ctx, rootsFile)
				if err != nil {
					return ipc.WithHint(err, "give --ek-roots a file of the TPM maker's certificates")
				}
				options.Roots = roots.Certificates
			}
			return c.checkTPM(ctx, options, junitFile)
		})
	flags.addTPMToInspect(command)
	flags.addOwnerPassword(command)
	flags.addEventLog(command)
	command.Flags().StringVar(&rootsFile, "ek-roots", "", "fail unless the certificates in this `file` vouch for the TPM's endorsement certificate")
	command.Flags().BoolVar(&options.Identify, "identify", false, identifyHelp)
	command.Flags().StringVar(&flags.pcrs, "pcrs", "", "bind the secrets, and a new baseline, to a `list` of PCRs, such as 7")
	command.Flags().StringVar(&junitFile, "junit", "", "also write the results to a JUnit XML `file`")
	command.Flags().StringVar(&options.Baseline, "baseline", "", "prove that the key is the one that this `file` records; a missing file is made")
	command.Flags().BoolVar(&options.NV, "nv", false, "allow the NV test: define, step and free a counter, as --anchor tpm does; with --baseline, also time an unlock and leave a counter until a power cut")
	return command
}

func (c *cli) checkTPM(ctx context.Context, options bringup.Options, junitFile string) error {
	options.Device.Log = c.logger(slog.LevelError)
	if c.ask().Interactive() {
		options.AskOwnerPassword = c.ask().OwnerPassword
	}
	if !c.json {
		options.Progress = c.printCheck
	}
	chip, err := bringup.Find(c.dir(), options.Device)
	if err != nil {
		return err
	}
	defer chip.Close()
	var report *bringup.Report
	err = withJUnit(junitFile, func(w io.Writer) (err error) {
		report, err = bringup.Check(ctx, chip, options)
		if err != nil {
			return err
		}
		return report.WriteJUnit(w)
	})
	if err != nil {
		return err
	}
	err = c.report(report, "\n%d pass, %d warn, %d fail", report.Count(bringup.Pass), report.Count(bringup.Warn), report.Count(bringup.Fail))
	if err != nil {
		return err
	}
	return report.Err()
}

func (c *cli) printCheck(line bringup.Line) {
	var took string
	if line.DurationMS > 0 {
		took = fmt.Sprintf("%.1f ms", line.DurationMS)
	}
	const columns = "%-4s  %-15s %10s  %s\n"
	fmt.Fprintf(c.stdout, columns, line.Status, line.Name, took, terminal.Printable(line.Detail))
	if line.Remedy != "" {
		fmt.Fprintf(c.stdout, columns, "", "", "", "remedy: "+terminal.Printable(line.Remedy))
	}
}
