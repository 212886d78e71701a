package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/tee/throttle"
)

func (c *cli) labCommand() *cobra.Command {
	return group("lab", "Control a device that was made with --lab",
		c.command("advance DURATION", "Move the secure clock forward\n\nIt takes Go's durations, and also d and y (365 days).",
			examples("swtee lab advance 90m", "swtee lab advance 1y2d"), c.advance),
		c.command("reboot", "Cut the power and boot again", examples("swtee lab reboot"),
			func(ctx context.Context, _ []string) error { return c.done(c.device().Reboot(ctx), "rebooted") }),
	)
}

func (c *cli) advance(ctx context.Context, args []string) error {
	by, err := throttle.ParseDuration(args[0])
	if err != nil {
		return usageError{err}
	}
	now, err := c.device().Advance(ctx, by)
	if err != nil {
		return err
	}
	return c.report(struct {
		UptimeMS int64 `json:"uptime_ms"`
	}{now.Milliseconds()}, "uptime is now %s", throttle.FormatDuration(now))
}
