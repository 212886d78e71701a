package main

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

func (c *cli) labCommand() *cobra.Command {
	name := func(args []string) string { return cmp.Or(append(args, "default")...) }
	return group("lab", "Control the time, power and faults of a device made with --lab",
		c.command("advance DURATION", "Move the secure clock forward\n\nIt takes Go's durations, and also d and y (365 days).",
			examples("swtee lab advance 90m", "swtee lab advance 1y2d"), c.advance),
		c.rebootCommand(),
		c.faultCommand(),
		c.confirmCommand(),
		c.command("snapshot [NAME]", "Save the device's users, keys and counts", examples("swtee lab snapshot enrolled"),
			func(ctx context.Context, args []string) error {
				return c.done(c.device().Snapshot(ctx, name(args)), "saved as %s", name(args))
			}),
		c.command("restore [NAME]", "Reboot into a snapshot", examples("swtee lab restore enrolled"),
			func(ctx context.Context, args []string) error {
				return c.done(c.device().Restore(ctx, name(args)), "rebooted into %s", name(args))
			}),
		c.snapshotsCommand(),
	)
}

func (c *cli) rebootCommand() *cobra.Command {
	var file string
	var changes []string
	var command *cobra.Command
	command = c.command("reboot", `Cut the power and boot again

--set changes one setting and keeps the rest. With --config a file's settings take the
place of all the present ones. Either lasts until the device stops, and is an update, a
downgrade or an unlocked bootloader. If it is refused, the device keeps what it has.`,
		examples("swtee lab reboot", "swtee lab reboot --set boot.os_patch_level=202606 --set strongbox=true", "swtee lab reboot --config update.toml"),
		func(ctx context.Context, _ []string) error {
			switch {
			case command.Flags().Changed("config") && file == "":
				return usage.Errorf("--config takes the name of a file")
			case changes != nil:
				return c.done(c.device().RebootSet(ctx, file, changes...), "rebooted with new settings")
			case file != "":
				return c.done(c.device().RebootWith(ctx, file), "rebooted with new settings")
			}
			return c.done(c.device().Reboot(ctx), "rebooted")
		})
	command.Flags().StringVar(&file, "config", "", "a TOML `file`, as for swtee serve")
	command.Flags().StringArrayVar(&changes, "set", nil, "a setting to change, as `key=value`; may be repeated")
	return command
}

func (c *cli) confirmCommand() *cobra.Command {
	var in string
	command := c.command("confirm", `Have the user confirm a message, as in Android's Protected Confirmation

A key that was made with --confirmation can then sign that very message, once.`,
		examples("swtee lab confirm --in payment.txt"),
		func(ctx context.Context, _ []string) error {
			message, err := armor.Read(ctx, in, c.stdin)
			if err != nil {
				return err
			}
			token, err := c.device().Confirm(ctx, message)
			if err != nil {
				return err
			}
			return c.report(struct {
				Token string `json:"token"`
			}{hex.EncodeToString(token)}, "the user has confirmed %s", terminal.Plural(len(message), "byte"))
		})
	command.Flags().StringVar(&in, "in", "-", "the `file` that holds the message")
	return command
}

func (c *cli) snapshotsCommand() *cobra.Command {
	var doomed string
	var command *cobra.Command
	command = c.command("snapshots", "List the snapshots, or delete one", examples("swtee lab snapshots", "swtee lab snapshots --delete enrolled"),
		func(ctx context.Context, _ []string) error {
			if command.Flags().Changed("delete") {
				return c.done(c.device().DeleteSnapshot(ctx, doomed), "deleted %s", doomed)
			}
			names, err := c.device().Snapshots(ctx)
			if err != nil {
				return err
			}
			return c.reportWith(append([]string{}, names...), func(w io.Writer) {
				for _, name := range names {
					fmt.Fprintln(w, terminal.Printable(name))
				}
			})
		})
	command.Flags().StringVar(&doomed, "delete", "", "delete the snapshot of this `name`")
	return command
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
		c.writeFaultCommand(deviceclient.FailWrite, "Have an RPMB write fail"),
		c.writeFaultCommand(deviceclient.LoseWrite, "Have an RPMB write get lost, so that no reply comes"),
		c.writeFaultCommand(deviceclient.ReplayWrite, "Have an RPMB write delivered twice, so that it is stored but seems refused"),
		c.writeFaultCommand(deviceclient.CutPower, "Reboot when an RPMB write is stored but not yet acknowledged"),
		c.writeFaultCommand(deviceclient.StopWrites, "Have an RPMB write fail, and every later one until `swtee lab fault clear`"),
		c.command("expire", "Wear out the RPMB write counter\n\nOnly `swtee lab restore` undoes this.", examples("swtee lab fault expire"),
			func(ctx context.Context, _ []string) error {
				return c.done(c.device().ExpireCounter(ctx), "the write counter has expired")
			}),
		c.command("crash APP", "Kill an app, and wait until it is back", examples("swtee lab fault crash keymint"),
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
		c.callFaultCommand(),
		c.command("clear", "Undo the delays and the armed faults, and empty the status's list", examples("swtee lab fault clear"),
			func(ctx context.Context, _ []string) error {
				return c.done(c.device().ClearFaults(ctx), "no fault is armed")
			}),
	)
}

func (c *cli) writeFaultCommand(fault deviceclient.WriteFault, summary string) *cobra.Command {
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

func (c *cli) callFaultCommand() *cobra.Command {
	var fault deviceclient.CallFault
	command := c.command("error APP", `Have an app answer a call with an error, without running it

APP may also be one of Android's services. "swtee schema APP" has the names of its
operations and errors. A reboot, or the app's restart, disarms the fault.`,
		examples("swtee lab fault error keymint --op begin --code SECURE_HW_COMMUNICATION_FAILED", "swtee lab fault error weaver --op read --code FAILED --nth 2 --times 3"),
		func(ctx context.Context, args []string) error {
			if fault.Op == "" || fault.Code == "" {
				return usage.Errorf("both --op and --code are needed")
			}
			if fault.Nth < 1 || fault.Times < 1 {
				return usage.Errorf("--nth and --times count from 1")
			}
			fault.App = args[0]
			err := c.device().FailCall(ctx, fault)
			if errors.Is(err, ipc.ErrUnknownOp) {
				return usage.Wrap(err)
			}
			return c.done(err, "armed for call %d of %s from now", fault.Nth, fault.Op)
		})
	command.Flags().StringVar(&fault.Op, "op", "", "the operation's `name`, as in a trace")
	command.Flags().StringVar(&fault.Code, "code", "", "the error's `name` or number")
	command.Flags().IntVar(&fault.Nth, "nth", 1, "which call of that operation from now")
	command.Flags().IntVar(&fault.Times, "times", 1, "how many calls in a row")
	return command
}
