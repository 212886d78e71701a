package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/embeddedtpm"
	"github.com/swtee/swtee/cmd/swtee/internal/keys"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/logtext"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/tee/throttle"
	"github.com/swtee/swtee/tee/tpm"
)

// deviceFlags are the flags of the commands that boot a device.
type deviceFlags struct {
	config                                          device.Config
	tpm, rpmb, clock, policy, settings              string
	ownerPasswordFile, pcrs, anchor, date, eventLog string
}

func (f *deviceFlags) addTPM(command *cobra.Command) {
	command.Flags().StringVar(&f.tpm, "tpm", "",
		"the `TPM`: embedded, swtpm, unix:PATH, tcp:HOST:PORT, device[:PATH], or swtpm:… or mssim:… as in tpm2-tools (default: the device's own, else embedded if built with cgo, else swtpm)")
	f.addOwnerPassword(command)
}

func (f *deviceFlags) addOwnerPassword(command *cobra.Command) {
	command.Flags().StringVar(&f.ownerPasswordFile, "owner-password-file", "",
		"a `file` with the TPM's owner password: one line, hex:DIGITS, or its exact bytes (default: ask on a terminal, if the TPM has one)")
}

func (f *deviceFlags) addHardware(command *cobra.Command) {
	f.addTPM(command)
	command.Flags().StringVar(&f.rpmb, "rpmb", "", "an outside RPMB device, as `unix:PATH`")
	f.addEventLog(command)
}

func (f *deviceFlags) addEventLog(command *cobra.Command) {
	command.Flags().StringVar(&f.eventLog, "event-log", "",
		"the `file` of the firmware's event log, with which a changed PCR is explained (default: the one last named, else the kernel's)")
}

func (f *deviceFlags) addAll(command *cobra.Command) {
	f.addHardware(command)
	flags := command.Flags()
	flags.StringVar(&f.pcrs, "pcrs", "", "bind a new device to the present values of a `list` of PCRs, such as 7")
	flags.StringVar(&f.anchor, "anchor", "", "`tpm`: a counter in a new device's TPM detects an old copy of the state directory")
	flags.StringVar(&f.settings, "config", "", "a TOML `file` of policies, boot state and apps")
	flags.BoolVar(&f.config.RequireSandbox, "require-sandbox", false, "do not boot if the kernel lacks any part of the sandbox")
	flags.IntVar(&f.config.RPMBBlocks, "blocks", 0, "size of a new device's RPMB image, in 256-byte blocks (default 16384)")
	flags.StringVar(&f.policy, "policy", "", "the `policy` of a new device's Gatekeeper and Weaver: android16-qpr2 (default) or android-legacy")
	flags.StringVar(&f.clock, "clock", "real", "real, or manual: time stands still on a lab device")
	flags.StringVar(&f.date, "date", "", "boot a lab device at this `date`: 2030-01-31, or RFC 3339 (default: now)")
	flags.BoolVar(&f.config.Bare, "bare", false, "no host services and no boot-time calls to KeyMint: an outside HAL makes them")
}

func (f *deviceFlags) resolveTPM(config *device.Config) (err error) {
	config.TPMGuard = embeddedtpm.GuardCommand
	if embeddedtpm.Available {
		config.EmbeddedTPM = embeddedtpm.Command
	}
	config.Anchor = f.anchor != ""
	if config.Anchor && f.anchor != "tpm" {
		return fmt.Errorf("--anchor takes tpm, not %q", f.anchor)
	}
	if f.tpm != "" {
		config.TPM, err = tpm.ParseSpec(f.tpm)
		if err != nil {
			return err
		}
	}
	if f.pcrs != "" {
		config.PCRs, err = tpm.ParsePCRs(f.pcrs)
		if err != nil {
			return err
		}
	}
	if f.eventLog != "" {
		if config.EventLog, err = filepath.Abs(f.eventLog); err != nil {
			return err
		}
	}
	if f.ownerPasswordFile != "" {
		readings, err := terminal.ReadOwnerPassword(f.ownerPasswordFile)
		if err != nil {
			return err
		}
		config.OwnerPassword, config.OtherOwnerPasswords = readings[0], readings[1:]
	}
	return nil
}

// resolve checks the flags.
func (f *deviceFlags) resolve() (device.Config, error) {
	config := f.config
	err := f.resolveTPM(&config)
	if err != nil {
		return config, usage.Wrap(err)
	}
	if f.rpmb != "" {
		path, ok := strings.CutPrefix(f.rpmb, "unix:")
		if !ok || path == "" {
			return config, usage.Errorf("--rpmb takes unix:PATH, not %q", f.rpmb)
		}
		config.RPMBSocket, err = filepath.Abs(path)
		if err != nil {
			return config, err
		}
	}
	if n := config.RPMBBlocks; n != 0 && (n < 256 || n > rpmb.MaxBlocks) {
		return config, usage.Errorf("--blocks takes 256 to %d, not %d", rpmb.MaxBlocks, n)
	}
	if f.settings != "" {
		config.Settings, err = settings.Load(f.settings)
		if err != nil {
			return config, usage.Wrap(err)
		}
	}
	if f.policy != "" {
		if config.Settings.Gatekeeper != nil || config.Settings.Weaver != nil {
			return config, usage.Errorf("both --policy and %q choose a policy", f.settings)
		}
		policy, err := throttle.Named(f.policy)
		if err != nil {
			return config, usage.Wrap(err)
		}
		config.Settings.Gatekeeper, config.Settings.Weaver = &policy, &policy
	}
	if f.date != "" {
		if config.Date, err = keys.ParseDate("date", f.date); err != nil {
			return config, err
		}
	}
	switch f.clock {
	case "manual":
		config.ManualClock = true
	case "real", "":
	default:
		return config, usage.Errorf("--clock takes real or manual, not %q", f.clock)
	}
	return config, nil
}

func (c *cli) logger(level slog.Level) *slog.Logger {
	return logtext.New(c.stderr, level)
}

// asOwner runs try, and if the TPM wants a password that there is someone to
// ask for, runs it again with that. A TPM does not count the first refusal.
func (c *cli) asOwner(ctx context.Context, config device.Config, try func(device.Config) error) error {
	err := try(config)
	if !errors.Is(err, tpm.ErrOwnerPassword) || config.OwnerPassword != nil || !c.ask().Interactive() {
		return err
	}
	readings, err := c.ask().OwnerPassword(ctx)
	if err != nil {
		return err
	}
	config.OwnerPassword, config.OtherOwnerPasswords = readings[0], readings[1:]
	return try(config)
}

// start boots a device, asking for the TPM's owner password if it needs one.
func (c *cli) start(ctx context.Context, config device.Config) (d *device.Device, _ error) {
	err := c.asOwner(ctx, config, func(config device.Config) (err error) {
		d, err = device.Start(ctx, config)
		return err
	})
	return d, err
}

func (c *cli) serveCommand() *cobra.Command {
	var flags deviceFlags
	command := c.command("serve", `Boot a device and serve it until stopped

The first start makes the device. It prints a line that starts with "ready" when
every socket under run/ answers. Logs go to standard error.`,
		examples("swtee serve", "swtee serve --state /tmp/lab --lab --clock manual", "swtee serve --tpm device --pcrs 7 --anchor tpm"),
		func(ctx context.Context, _ []string) error {
			config, err := flags.resolve()
			if err != nil {
				return err
			}
			config.Dir, config.Log = c.dir(), c.logger(slog.LevelInfo)
			d, err := c.start(ctx, config)
			if ctx.Err() != nil && err != nil {
				return nil // told to stop while booting
			}
			if err != nil {
				return err
			}
			defer d.Close()
			fmt.Fprintf(c.stdout, "ready: sockets are in %s\n", terminal.Printable(filepath.Join(config.Dir, "run")))
			if err := notifySystemd(); err != nil {
				config.Log.Warn("systemd was not told that the device is ready", "cause", err)
			}
			return d.Wait(ctx)
		})
	flags.addAll(command)
	command.Flags().BoolVar(&flags.config.Lab, "lab", false, "make a lab device, whose clock and faults can be controlled")
	return command
}

func (c *cli) stopCommand() *cobra.Command {
	return c.command("stop", "Stop the device, and wait until it has", examples("swtee stop"),
		func(ctx context.Context, _ []string) error { return c.done(c.device().Stop(ctx), "stopped") })
}
