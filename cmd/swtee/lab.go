package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/internal/usage"
	"github.com/swtee/swtee/tee/throttle"
)

func (c *cli) labCommand() *cobra.Command {
	name := func(args []string) string { return cmp.Or(append(args, "default")...) }
	return group("lab", "Control the time, power and faults of a device made with --lab",
		c.command("advance DURATION", "Move the secure clock forward\n\nIt takes Go's durations, and also d and y (365 days).",
			examples("swtee lab advance 90m", "swtee lab advance 1y2d"), c.advance),
		c.command("reboot", "Cut the power and boot again", examples("swtee lab reboot"),
			func(ctx context.Context, _ []string) error { return c.done(c.device().Reboot(ctx), "rebooted") }),
		c.faultCommand(),
		c.command("snapshot [NAME]", "Save the device's users, keys and counts", examples("swtee lab snapshot enrolled"),
			func(ctx context.Context, args []string) error {
				return c.done(c.device().Snapshot(ctx, name(args)), "saved as %s", name(args))
			}),
		c.command("restore [NAME]", "Reboot into a snapshot", examples("swtee lab restore enrolled"),
			func(ctx context.Context, args []string) error {
				return c.done(c.device().Restore(ctx, name(args)), "rebooted into %s", name(args))
			}),
	)
}

func (c *cli) advance(ctx context.Context, args []string) error {
	by, err := throttle.ParseDuration(args[0])
	if err != nil {
		return usage.Wrap(err)
	}
	now, err := c.device().Advance(ctx, by)
	if err != nil {
		return err
	}
	return c.report(struct {
		UptimeMS int64 `json:"uptime_ms"`
	}{now.Milliseconds()}, "uptime is now %s", throttle.FormatDuration(now))
}

func (c *cli) faultCommand() *cobra.Command {
	return group("fault", "Break an RPMB write or an app",
		c.writeFaultCommand(device.FailWrite, "Have an RPMB write fail"),
		c.writeFaultCommand(device.LoseWrite, "Have an RPMB write get lost, so that no reply comes"),
		c.writeFaultCommand(device.ReplayWrite, "Have an RPMB write delivered twice, so that it is stored but seems refused"),
		c.writeFaultCommand(device.CutPower, "Reboot when an RPMB write is stored but not yet acknowledged"),
		c.command("expire", "Wear out the RPMB write counter\n\nOnly `swtee lab restore` undoes this.", examples("swtee lab fault expire"),
			func(ctx context.Context, _ []string) error {
				return c.done(c.device().ExpireCounter(ctx), "the write counter has expired")
			}),
		c.command("crash APP", "Kill an app, which is then restarted", examples("swtee lab fault crash keymint"),
			func(ctx context.Context, args []string) error {
				return c.done(c.device().Crash(ctx, args[0]), "%s has crashed", args[0])
			}),
		c.command("slow APP DURATION", "Delay each call to an app, in real time, until the next reboot", examples("swtee lab fault slow weaver 500ms"),
			func(ctx context.Context, args []string) error {
				delay, err := throttle.ParseDuration(args[1])
				if err != nil {
					return usage.Wrap(err)
				}
				return c.done(c.device().Slow(ctx, args[0], delay), "%s is slowed by %v", args[0], delay)
			}),
		c.command("clear", "Undo the delays, and the faults that have not struck yet", examples("swtee lab fault clear"),
			func(ctx context.Context, _ []string) error {
				return c.done(c.device().ClearFaults(ctx), "no fault is armed")
			}),
	)
}

func (c *cli) writeFaultCommand(fault device.WriteFault, summary string) *cobra.Command {
	var nth int
	command := c.command(string(fault), summary+"\n\nA guess is counted in one write; if it is right, a second clears the count.",
		examples(fmt.Sprintf("swtee lab fault %s --nth 2", fault)),
		func(ctx context.Context, _ []string) error {
			if nth < 1 {
				return usage.Errorf("--nth counts from 1")
			}
			return c.done(c.device().BreakWrite(ctx, fault, nth), "armed for write %d from now", nth)
		})
	command.Flags().IntVar(&nth, "nth", 1, "which write from now")
	return command
}
