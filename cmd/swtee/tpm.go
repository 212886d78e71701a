package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/tpmcheck"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/internal/prose"
	"github.com/swtee/swtee/tee/tpm"
)

func (c *cli) tpmCommand() *cobra.Command {
	return group("tpm", "Find out whether a TPM can carry a device", c.tpmCheckCommand(), c.tpmInfoCommand())
}

func (f *deviceFlags) addTPMToInspect(command *cobra.Command) {
	command.Flags().StringVar(&f.tpm, "tpm", "",
		"the `TPM`: device[:PATH], unix:PATH, tcp:HOST:PORT, embedded or swtpm (default: that of the device in the state directory, else device)")
}

// A chip is the TPM that is being inspected.
type chip struct {
	spec    tpm.Spec
	options tpm.OpenOptions
}

// withChip finds the TPM that the flags mean. A simulated one that is not the
// device's own lasts as long as use runs.
func (c *cli) withChip(flags *deviceFlags, use func(chip, device.Config) error) error {
	config, err := flags.resolve()
	if err != nil {
		return err
	}
	own, dir, err := device.TPMOf(c.dir())
	switch {
	case !config.TPM.IsZero():
	case err != nil:
		return err
	case !own.IsZero():
		config.TPM = own
	default:
		config.TPM, _ = tpm.ParseSpec(string(tpm.Device)) // always valid
	}
	options := tpm.OpenOptions{Dir: dir, Embedded: config.EmbeddedTPM, Guard: config.TPMGuard}
	if config.TPM.InStateDir() && config.TPM != own {
		if options.Dir, err = os.MkdirTemp("", "swtee"); err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(options.Dir) }()
		options.Create = true
	}
	return use(chip{config.TPM, options}, config)
}

// use holds the TPM only while f runs.
func (ch chip) use(ctx context.Context, f func(*tpm.Conn) error) error {
	conn, err := tpm.Open(ctx, ch.spec, ch.options)
	if err != nil {
		return err
	}
	return errors.Join(f(conn), conn.Close())
}

func (ch chip) info(ctx context.Context) (info *tpmcheck.Info, err error) {
	err = ch.use(ctx, func(conn *tpm.Conn) error {
		info, err = tpmcheck.ReadInfo(conn)
		return err
	})
	return info, err
}

func (c *cli) tpmInfoCommand() *cobra.Command {
	var flags deviceFlags
	command := c.command("info", `Show what a TPM says of itself

It needs no password and changes nothing.`,
		examples("swtee tpm info", "swtee tpm info --tpm device:/dev/tpm0 --json"),
		func(ctx context.Context, _ []string) error {
			return c.withChip(&flags, func(ch chip, _ device.Config) error {
				info, err := ch.info(ctx)
				if err != nil {
					return err
				}
				return c.reportWith(struct {
					TPM tpm.Spec `json:"tpm"`
					*tpmcheck.Info
				}{ch.spec, info}, func(w io.Writer) {
					fmt.Fprintf(w, "tpm\t%s\n", prose.Printable(ch.spec.String()))
					for _, fact := range info.Facts() {
						fmt.Fprintf(w, "%s\t%s\n", fact.Name, fact.Text)
					}
				})
			})
		})
	flags.addTPMToInspect(command)
	return command
}
