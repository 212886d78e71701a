package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/ipc"
)

func (c *cli) waitCommand() *cobra.Command {
	timeout := time.Minute
	command := c.command("wait", `Wait until the device is ready

It returns when every socket answers. The device need not have started yet, nor its
state directory exist.`,
		examples("swtee serve & swtee wait", "swtee wait --timeout 5m"),
		func(ctx context.Context, _ []string) error {
			if timeout <= 0 {
				return usage.Errorf("--timeout must be more than zero")
			}
			ctx, cancel := context.WithTimeoutCause(ctx, timeout, &ipc.Error{
				Kind:   ipc.ErrTimeout.Kind,
				Cause:  fmt.Sprintf("the device is not ready after %v", timeout),
				Remedy: "see the output of `swtee serve`, and check that both name the same state directory",
			})
			defer cancel()
			return c.done(c.device().Wait(ctx), "the device is ready")
		})
	command.Flags().Var((*durationFlag)(&timeout), "timeout", "how long to wait")
	return command
}
