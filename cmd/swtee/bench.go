package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"time"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/bench"
	"github.com/swtee/swtee/cmd/swtee/internal/conformrun"
	"github.com/swtee/swtee/cmd/swtee/internal/tracing"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
)

func (c *cli) benchCommand() *cobra.Command {
	var flags deviceFlags
	var outside conformrun.Outside
	options := bench.Options{Progress: c.stderr}
	command := c.command("bench", `Measure throwaway devices beside the disk's own speed, and beside peers

The floor is two writes of 4 KiB in place, each with fdatasync. All kinds of call
take turns. An outside RPMB device is given a key if it has none, and its first
two blocks are overwritten.`,
		examples("swtee bench", "swtee bench --keymint reference.sock --rpmb rpmb_dev.sock --json"),
		func(ctx context.Context, _ []string) (err error) {
			if _, err := flags.resolve(); err != nil {
				return err
			}
			if options.Samples < 1 || options.Samples > 1e6 {
				return usage.Errorf("--samples takes 1 to 1000000")
			}
			if flags.tpm != "" {
				options.Flags = []string{"--tpm", flags.tpm}
			}
			options.KeyMint, options.RPMB = outside.KeyMint, outside.RPMB
			options.RPMBKey, err = outside.RPMBKey()
			if err != nil {
				return err
			}
			options.Program, err = os.Executable()
			if err != nil {
				return err
			}
			runtime.GOMAXPROCS(1) // one call at a time; more threads would only add to every figure
			report, err := bench.Run(ctx, options)
			if err != nil {
				return err
			}
			return c.reportWith(report, func(w io.Writer) { printBench(w, report) })
		})
	flags.addTPM(command)
	addOutsideFlags(command, &outside)
	command.Flags().IntVar(&options.Samples, "samples", 500, "calls of each kind")
	command.Flags().StringVar(&options.Dir, "dir", "", "a `directory` on the disk to measure (default $TMPDIR)")
	return command
}

func printBench(w io.Writer, report bench.Report) {
	brief := func(us float64) string { return tracing.Brief(time.Duration(us * 1e3)) }
	fmt.Fprintln(w, "CALL\tMEDIAN\tP99\t")
	for _, r := range report.Results {
		fmt.Fprintf(w, "%s\t%s\t%s\t", r.Name, brief(r.MedianUS), brief(r.P99US))
		if r.Against != "" {
			fmt.Fprintf(w, "%.2f × %s", r.Ratio, r.Against)
		}
		fmt.Fprintln(w)
	}
	if idle := report.Idle; idle != nil {
		fmt.Fprintf(w, "\nidle: %.1f MiB PSS, %.3f%% of a core\n", float64(idle.PSSKiB)/1024, idle.CPUPercent)
	} else {
		fmt.Fprintln(w, "\nidle: not measured, since only root may look into the apps' processes")
	}
}
