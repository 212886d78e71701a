package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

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
	pcrs, keyFile, anchor   string
	expect                  []string
	keepOld, commit, cancel bool
}

func (c *cli) tpmRebindCommand() *cobra.Command {
	var hardware deviceFlags
	var flags rebindFlags
	var command *cobra.Command
	command = c.command("rebind", `Bind a stopped device to other PCR values, or to another TPM

The root secret stays the same, and with it every user, key and count. Before an
update, --expect names the values that it will bring: both sets then boot, until a
boot on the new ones has succeeded. With --expect any, those are whichever the first
such boot has; until then, any system that boots on the board can get the secret.

After an unplanned change, a cleared TPM or a new board, the recovery key opens the
device in the TPM's place. Together with --anchor it also brings back an old copy of an
anchored device, with its old failure counts.`,
		examples("swtee tpm rebind --expect any --keep-old", "swtee tpm rebind --commit", "swtee tpm rebind --expect 7=$NEXT_PCR7",
			"swtee tpm rebind --pcrs 7 --anchor tpm", "swtee tpm rebind --recovery-key-file recovery.txt --tpm device"),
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
	command.Flags().StringArrayVar(&flags.expect, "expect", nil, "a register's SHA-256 value after an update, as `N=HEX`, which may be repeated; or any")
	command.Flags().BoolVar(&flags.keepOld, "keep-old", false, "with --expect: keep the old values good after the update, until --commit")
	command.Flags().BoolVar(&flags.commit, "commit", false, "end the values from before the update that the board is on")
	command.Flags().BoolVar(&flags.cancel, "cancel", false, "no longer expect an update")
	command.MarkFlagsMutuallyExclusive("commit", "cancel")
	command.Flags().StringVar(&flags.anchor, "anchor", "", "`tpm` to add a rollback anchor, or none to drop it")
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
	if command.Flags().Changed("anchor") {
		anchored, err := usage.Choose("anchor", f.anchor, map[string]bool{"tpm": true, "none": false})
		if err != nil {
			return to, err
		}
		to.Anchor = &anchored
	}
	if to.Expected, to.ExpectAny, err = f.expectation(); err != nil {
		return to, err
	}
	to.KeepOld, to.Commit, to.Cancel = f.keepOld, f.commit, f.cancel
	if command.Flags().Changed("recovery-key-file") {
		to.RecoveryKey, err = readRecoveryKey(f.keyFile)
	}
	return to, err
}

func (f *rebindFlags) expectation() (values map[int]string, anyValues bool, _ error) {
	switch {
	case f.keepOld && f.expect == nil:
		return nil, false, errors.New("--keep-old goes with --expect")
	case slices.Equal(f.expect, []string{"any"}):
		return nil, true, nil
	case slices.Contains(f.expect, "any"):
		return nil, false, errors.New("--expect any stands alone")
	}
	values = map[int]string{}
	for _, text := range f.expect {
		n, value, err := tpm.ParseExpected(text)
		if err != nil {
			return nil, false, err
		}
		if earlier, ok := values[n]; ok && earlier != value {
			return nil, false, fmt.Errorf("--expect gives PCR %d two values", n)
		}
		values[n] = value
	}
	return values, false, nil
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
	var out, test string
	command := c.command("recovery-key", `Make a recovery key for a stopped device, and end any earlier one

With it, "swtee tpm rebind" brings the device back after an unplanned PCR change, a
cleared TPM or a new board. Whoever has the key and a copy of the state directory
has the root secret: they can run the device on any TPM, roll it back, and guess
PINs without limit. Keep the key away from the device and its backups.

--test only finds out whether a key opens the device, which may be running.`,
		examples("swtee tpm recovery-key --out recovery.txt", "swtee tpm recovery-key --test recovery.txt"),
		func(ctx context.Context, _ []string) error {
			config, err := c.stoppedDevice(&hardware)
			if err != nil {
				return err
			}
			if test != "" {
				return c.testRecoveryKey(ctx, config, test)
			}
			if out == "-" {
				return c.newRecoveryKey(ctx, config, c.printRecoveryKey)
			}
			if err := outfile.CheckWritable(out); err != nil {
				return err
			}
			file := outfile.Secret{Path: out}
			earlier, err := tpm.ParseRecoveryKey(file.Earlier())
			endsEarlier := err == nil && device.CheckRecoveryKey(ctx, config, earlier) == nil
			err = c.newRecoveryKey(ctx, config, func(key string) error { return file.Write(key, endsEarlier) })
			return c.done(err, "the recovery key is in %q; with it and a copy of the state directory, anyone has the device's root secret", out)
		})
	hardware.addHardware(command)
	command.Flags().StringVarP(&out, "out", "o", "", "the `file` to write, or - for standard output; an earlier key works until it is written")
	command.Flags().StringVar(&test, "test", "", "change nothing, and exit with status 1 unless the key in this `file` opens the device")
	command.MarkFlagsOneRequired("out", "test")
	command.MarkFlagsMutuallyExclusive("out", "test")
	return command
}

func (c *cli) testRecoveryKey(ctx context.Context, config device.Config, path string) error {
	key, err := readRecoveryKey(path)
	if err != nil {
		return err
	}
	return c.done(device.CheckRecoveryKey(ctx, config, *key), "the key in %q opens this device", path)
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
