package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/swtee/swtee/cmd/swtee/internal/secureenv"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
)

type secureEnvCLI struct {
	*cli
	command *cobra.Command
	options secureenv.Options
	device  deviceFlags
	// ours are the flags that the environment can stand in for.
	ours *pflag.FlagSet
}

func (c *cli) secureEnvCommand() *cobra.Command {
	f := &secureEnvCLI{cli: c, ours: pflag.NewFlagSet("", pflag.ContinueOnError)}
	f.command = c.command("secure-env", `Be the TEE of a Cuttlefish guest, or of another virtual machine

It boots a bare device, and serves KeyMint, Gatekeeper, Weaver, OemLock and the
bootloader on the guest's consoles. Under the name secure_env, swtee is this
command, and Cuttlefish's launcher gives it the consoles. With --fifos it makes
them, and prints the arguments for QEMU and crosvm. The line that starts with
"ready" says where the state is, for status, trace and lab.

A flag may have one dash or two, and unknown flags are ignored. The environment
can give the device's flags: SWTEE_LAB=1, SWTEE_TPM, SWTEE_CONFIG and so on.`,
		examples("swtee secure-env --fifos /tmp/vm --lab", "SWTEE_LAB=1 cvd start --secure_hals=keymint,gatekeeper,oemlock"), f.run)
	f.command.DisableFlagParsing, f.command.Args = true, cobra.ArbitraryArgs // run parses them

	f.device.addAll(f.command)
	flags := f.command.Flags()
	flags.BoolVar(&f.device.config.Lab, "lab", false, "make a lab device, whose clock and faults can be controlled")
	flags.Lookup("bare").Hidden = true // it always is
	f.ours.AddFlagSet(flags)
	flags.StringVar(&f.options.FIFOs, "fifos", "", "make the guest's FIFOs in this `directory`, and by default keep the state there too")
	f.options.Descriptors = secureenv.AddDescriptorFlags(flags)
	f.options.Launcher = secureenv.AddLauncherFlags(flags)
	return f.command
}

func (f *secureEnvCLI) run(ctx context.Context, args []string) error {
	flags := f.command.Flags()
	flags.AddFlagSet(f.command.InheritedFlags())
	ignored, err := secureenv.ParseFlags(flags, args)
	if err != nil {
		return usage.Wrap(err)
	}
	if flags.Changed("help") {
		return f.command.Help()
	}
	if err := secureenv.FlagsFromEnvironment(f.ours); err != nil {
		return usage.Wrap(err)
	}
	config, err := f.device.resolve()
	if err != nil {
		return err
	}
	config.Dir, config.Log = cmp.Or(f.state, os.Getenv("SWTEE_STATE")), f.logger(slog.LevelInfo)
	if len(ignored) > 0 {
		config.Log.Info("some flags are ignored", "flags", strings.Join(ignored, " "))
	}
	f.options.Device = config
	err = secureenv.Run(ctx, f.options, f.announce)
	if ctx.Err() != nil {
		return nil // told to stop, perhaps while booting
	}
	return err
}

func (f *secureEnvCLI) announce(ready secureenv.Ready) error {
	return f.reportWith(ready, func(w io.Writer) {
		line := func(label string, words ...string) {
			fmt.Fprintln(w, label, terminal.Printable(secureenv.ShellWords(words...)))
		}
		line("ready: the state is in", ready.State)
		if ready.QEMU != nil {
			line("QEMU:", ready.QEMU...)
			line("crosvm:", ready.Crosvm...)
		}
	})
}
