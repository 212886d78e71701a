package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/host/device"
)

func (c *cli) resetCommand() *cobra.Command {
	var flags deviceFlags
	var yes, discard bool
	command := c.command("reset", `Erase a stopped device: a factory reset

Every user, slot, finger, key and app file is destroyed, and the policies and
--anchor can be chosen again. The anchor's index in the TPM is freed, unless a newer
copy of the device may need it. The root secret with its PCRs and recovery key, the
RPMB key and write counter, and being a lab device outlive it. With --discard
nothing does; that works on a device that cannot boot.`,
		examples("swtee reset", "swtee reset --yes --discard"),
		func(ctx context.Context, _ []string) error {
			config, err := c.stoppedDevice(&flags)
			if err != nil {
				return err
			}
			if !yes {
				if err := c.ask().Confirm(ctx, fmt.Sprintf("Erase every user and key of the device in %q?", config.Dir)); err != nil {
					return err
				}
			}
			reset, outcome := device.Reset, "erased"
			if discard {
				reset, outcome = device.Discard, "gone"
			}
			err = c.asOwner(ctx, config, func(config device.Config) error { return reset(ctx, config) })
			return c.done(err, "the device is %s", outcome)
		})
	flags.addHardware(command)
	command.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask")
	command.Flags().BoolVar(&discard, "discard", false, "remove the device altogether, with its emulated TPM and RPMB")
	return command
}
