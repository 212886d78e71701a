package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/outfile"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/tee/tpm"
)

const maxRecoveryKeyFile = 1024

// rebindFlags are the flags that say what a device is to be bound to.
type rebindFlags struct {
	pcrs, keyFile string
	expect        []string
}

func (c *cli) tpmRebindCommand() *cobra.Command {
	var hardware deviceFlags
	var flags rebindFlags
	var command *cobra.Command
	command = c.command("rebind", `Bind a stopped device to other PCR values, or to another TPM

The root secret stays the same, and with it every user, key and count. Before an
update, --expect names the values that it will bring: both sets then boot, until the
first boot on the new ones. After an unplanned change, a cleared TPM or a new board,
the recovery key opens the device in the TPM's place.`,
		examples("swtee tpm rebind --pcrs 7", "swtee tpm rebind --pcrs none", "swtee tpm rebind --expect 7=$NEXT_PCR7",
			"swtee tpm rebind --recovery-key-file recovery.txt --tpm device"),
		func(ctx context.Context, _ []string) error {
			config, err := c.stoppedDevice(&hardware)
			if err != nil {
				return err
			}
			to, err := flags.resolve(command)
			if err != nil {
				return usage.Wrap(err)
			}
			var binding string
			err = c.asOwner(ctx, config, func(config device.Config) (err error) {
				binding, err = device.Rebind(ctx, config, to)
				return err
			})
			return c.done(err, "the device is on %s", terminal.Printable(binding))
		})
	hardware.addHardware(command)
	command.Flags().StringVar(&flags.pcrs, "pcrs", "", "bind to the present values of a `list` of PCRs, or to none (default: the registers that it has)")
	command.Flags().StringArrayVar(&flags.expect, "expect", nil, "a register's SHA-256 value after an update, as `N=HEX`; may be repeated")
	command.Flags().StringVar(&flags.keyFile, "recovery-key-file", "", "open the device with the recovery key in this `file`")
	return command
}

func (f *rebindFlags) resolve(command *cobra.Command) (to device.Rebinding, err error) {
	switch {
	case f.pcrs == "none":
		to.PCRs = tpm.PCRs{}
	case command.Flags().Changed("pcrs"):
		if to.PCRs, err = tpm.ParsePCRs(f.pcrs); err != nil {
			return to, err
		}
	}
	to.Expected = map[int]string{}
	for _, text := range f.expect {
		n, value, err := tpm.ParseExpected(text)
		if err != nil {
			return to, err
		}
		if earlier, ok := to.Expected[n]; ok && earlier != value {
			return to, fmt.Errorf("--expect gives PCR %d two values", n)
		}
		to.Expected[n] = value
	}
	if command.Flags().Changed("recovery-key-file") {
		to.RecoveryKey, err = readRecoveryKey(f.keyFile)
	}
	return to, err
}

func readRecoveryKey(path string) (*tpm.RecoveryKey, error) {
	data, err := userfile.Read(path, maxRecoveryKeyFile)
	if err != nil {
		return nil, fmt.Errorf("reading the recovery key: %w", err)
	}
	text, _ := userfile.Text(data) // what is left of other bytes is no recovery key, which is the better error
	key, err := tpm.ParseRecoveryKey(text)
	if err != nil {
		return nil, fmt.Errorf("%q: %w", path, err)
	}
	return &key, nil
}

func (c *cli) tpmRecoveryKeyCommand() *cobra.Command {
	var hardware deviceFlags
	var out string
	command := c.command("recovery-key", `Make a recovery key for a stopped device, and end any earlier one

With it, "swtee tpm rebind" brings the device back after an unplanned PCR change, a
cleared TPM or a new board. Whoever has the key and a copy of the state directory
has the root secret: they can run the device on any TPM, roll it back, and guess
PINs without limit. Keep the key away from the device and its backups.`,
		examples("swtee tpm recovery-key --out recovery.txt"),
		func(ctx context.Context, _ []string) error {
			config, err := c.stoppedDevice(&hardware)
			if err != nil {
				return err
			}
			if out == "-" {
				return c.newRecoveryKey(ctx, config, c.printRecoveryKey)
			}
			if err := outfile.CheckWritable(out); err != nil {
				return err
			}
			err = c.newRecoveryKey(ctx, config, func(key string) error {
				return outfile.Replace(out, outfile.Private, func(w io.Writer) error {
					_, err := fmt.Fprintln(w, key)
					return err
				})
			})
			return c.done(err, "the recovery key is in %q; with it and a copy of the state directory, anyone has the device's root secret", out)
		})
	hardware.addHardware(command)
	command.Flags().StringVarP(&out, "out", "o", "", "the `file` to write, or - for standard output; an earlier key works until it is written")
	_ = command.MarkFlagRequired("out") // the flag exists
	return command
}

func (c *cli) newRecoveryKey(ctx context.Context, config device.Config, deliver func(key string) error) error {
	return c.asOwner(ctx, config, func(config device.Config) error { return device.NewRecoveryKey(ctx, config, deliver) })
}

func (c *cli) printRecoveryKey(key string) error {
	return c.report(struct {
		Key string `json:"recovery_key"`
	}{key}, "%s", key)
}

// stoppedDevice returns the configuration for a command that works on a stopped device.
func (c *cli) stoppedDevice(flags *deviceFlags) (device.Config, error) {
	config, err := flags.resolve()
	config.Dir, config.Log = c.dir(), c.logger(slog.LevelWarn)
	return config, err
}
