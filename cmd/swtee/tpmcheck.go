package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/tpmcheck"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/internal/junit"
	"github.com/swtee/swtee/internal/prose"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// slowStep is when a step is worth a warning.
const slowStep = 10 * time.Second

// A bringUp is one run of `swtee tpm check`. Its exported fields are the report.
type bringUp struct {
	TPM    tpm.Spec        `json:"tpm"`
	Result tpmcheck.Status `json:"result"` // the worst of Checks
	Info   *tpmcheck.Info  `json:"info,omitempty"`
	Checks []tpmcheck.Line `json:"checks"`

	cli                     *cli
	chip                    chip
	config                  device.Config
	junitFile, baselineFile string
	testNV                  bool
}

func (c *cli) tpmCheckCommand() *cobra.Command {
	var flags deviceFlags
	b := &bringUp{cli: c, Result: tpmcheck.Pass}
	command := c.command("check", `Test whether a TPM can carry a device

It judges what the TPM says of itself, derives a root secret twice, and has a PIN
release a key on a throwaway device. Each line is pass, warn or fail, and any
fail makes the exit status 1. Nothing in the TPM changes unless --nv is given.`,
		examples("swtee tpm check", "swtee tpm check --baseline board.json --junit tpm.xml", "swtee tpm check --tpm device:/dev/tpm0 --pcrs 0,2,7 --nv"),
		func(ctx context.Context, _ []string) error {
			return c.withChip(&flags, func(ch chip, config device.Config) error {
				b.TPM, b.chip, b.config = ch.spec, ch, config
				return b.runAndReport(ctx)
			})
		})
	flags.addTPMToInspect(command)
	flags.addOwnerPassword(command)
	command.Flags().StringVar(&flags.pcrs, "pcrs", "", "bind the secrets, and a new baseline, to a `list` of PCRs, such as 0,2,7")
	command.Flags().StringVar(&b.junitFile, "junit", "", "also write the results to a JUnit XML `file`")
	command.Flags().StringVar(&b.baselineFile, "baseline", "", "prove that the key is the one that this `file` records; a missing file is made")
	command.Flags().BoolVar(&b.testNV, "nv", false, "allow the NV test: define, step and free a counter, as --anchor tpm does")
	return command
}

func (b *bringUp) runAndReport(ctx context.Context) error {
	var err error
	if b.junitFile == "" {
		err = b.run(ctx)
	} else {
		err = userfile.Replace(b.junitFile, userfile.Shared, func(w io.Writer) error { return cmp.Or(b.run(ctx), b.writeJUnit(w)) })
	}
	if err != nil {
		return err
	}
	count := map[tpmcheck.Status]int{}
	for _, line := range b.Checks {
		count[line.Status]++
	}
	if err := b.cli.report(b, "\n%d pass, %d warn, %d fail", count[tpmcheck.Pass], count[tpmcheck.Warn], count[tpmcheck.Fail]); err != nil {
		return err
	}
	for _, line := range b.Checks {
		if line.Status == tpmcheck.Fail {
			return &ipc.Error{Cause: fmt.Sprintf("the check %q failed: %s", line.Name, line.Detail), Remedy: line.Remedy}
		}
	}
	return nil
}

// run returns an error only if the checks could not be finished.
func (b *bringUp) run(ctx context.Context) (err error) {
	if !b.step("connect", func() (_ string, err error) {
		b.Info, err = b.chip.info(ctx)
		return b.TPM.String(), err
	}) {
		return ctx.Err()
	}
	for _, line := range b.Info.Judge() {
		b.add(line)
	}
	if h := b.Info.Hierarchies; h.Storage && h.OwnerPassword && b.config.OwnerPassword == nil && b.cli.ask().Interactive() {
		if b.config.OwnerPassword, err = b.cli.ask().OwnerPassword(ctx); err != nil {
			return err
		}
	}
	if b.deriveTwice(ctx) {
		if b.baselineFile != "" {
			b.step("baseline", func() (string, error) { return b.checkBaseline(ctx) })
		}
		b.tryDevice(ctx)
		if b.testNV {
			b.step("nv counter", func() (string, error) { return b.tryCounter(ctx) })
		}
	}
	b.step("handles", func() (string, error) { return b.checkHandles(ctx) })
	return ctx.Err()
}

// step times do, adds its line, and reports whether it worked.
func (b *bringUp) step(name string, do func() (detail string, err error)) bool {
	start := time.Now()
	detail, err := do()
	took := time.Since(start)
	line := tpmcheck.Line{Name: name, Status: tpmcheck.Pass, Detail: detail, DurationMS: float64(took.Microseconds()) / 1000}
	switch {
	case err != nil:
		line.Status, line.Detail = tpmcheck.Fail, err.Error()
		line.Remedy = cmp.Or(ipc.AsError(err).Remedy, "run the check again; if it fails again, look for the TPM driver's messages in dmesg")
	case took > slowStep:
		line.Status, line.Remedy = tpmcheck.Warn, "expect a slow boot; check that no other program keeps the TPM busy"
	}
	b.add(line)
	return err == nil
}

// add prints a line at once, since the next may take a slow chip a while.
func (b *bringUp) add(line tpmcheck.Line) {
	b.Checks = append(b.Checks, line)
	if line.Status != tpmcheck.Pass && b.Result != tpmcheck.Fail {
		b.Result = line.Status
	}
	if b.cli.json {
		return
	}
	var took string
	if line.DurationMS > 0 {
		took = fmt.Sprintf("%.1f ms", line.DurationMS)
	}
	const columns = "%-4s  %-15s %10s  %s\n"
	fmt.Fprintf(b.cli.stdout, columns, line.Status, line.Name, took, prose.Printable(line.Detail))
	if line.Remedy != "" {
		fmt.Fprintf(b.cli.stdout, columns, "", "", "", "remedy: "+prose.Printable(line.Remedy))
	}
}

// writeJUnit counts a warning as a pass, since JUnit has nothing in between.
func (b *bringUp) writeJUnit(w io.Writer) error {
	var cases []junit.Case
	for _, line := range b.Checks {
		c := junit.Case{
			Name: line.Name, Duration: time.Duration(line.DurationMS * float64(time.Millisecond)),
			Output: strings.TrimSpace(fmt.Sprintf("%s: %s\n%s", line.Status, line.Detail, line.Remedy)),
		}
		if line.Status == tpmcheck.Fail {
			c.Outcome, c.Message = junit.Failed, line.Detail
		}
		cases = append(cases, c)
	}
	return junit.Write(w, "swtee tpm check", cases)
}
