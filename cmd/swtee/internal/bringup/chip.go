package bringup

import (
	"context"
	"errors"

	"github.com/swtee/swtee/cmd/swtee/internal/scratch"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/tee/tpm"
)

// A Chip is a TPM that is being inspected. It is held only during each step.
type Chip struct {
	Spec      tpm.Spec
	options   tpm.OpenOptions
	temporary *scratch.Dir // options.Dir is ours to remove

	stateDir string
	device   *statedir.Identity // of the device in stateDir, if there is one
}

// Find returns the TPM that config names, or else that of the device in stateDir,
// or else the machine's. A simulated one that is not the device's own lasts until
// [Chip.Close].
func Find(stateDir string, config device.Config) (*Chip, error) {
	own, dir, err := device.TPMOf(stateDir)
	chip := &Chip{Spec: config.TPM, stateDir: stateDir, options: tpm.OpenOptions{Dir: dir, Embedded: config.EmbeddedTPM, Guard: config.TPMGuard}}
	switch {
	case !chip.Spec.IsZero(): // a TPM that is named can be checked even if the device is damaged
	case err != nil:
		return nil, err
	case !own.IsZero():
		chip.Spec = own
	default:
		chip.Spec, _ = tpm.ParseSpec(string(tpm.Device)) // always valid
	}
	if !own.IsZero() {
		if chip.device, err = statedir.LoadIdentity(disk.Dir(stateDir)); err != nil {
			return nil, err
		}
	}
	if chip.Spec.InStateDir() && chip.Spec != own {
		chip.temporary, err = scratch.Make("")
		if err != nil {
			return nil, err
		}
		chip.options.Dir, chip.options.Create = chip.temporary.Path, true
	}
	return chip, nil
}

// Close removes a simulated TPM that [Find] made.
func (c *Chip) Close() error {
	if c.temporary == nil {
		return nil
	}
	return c.temporary.Remove()
}

func (c *Chip) deviceNeedsOwner() bool { return c.device != nil && c.device.Binding.SRKHandle == 0 }

// use holds the TPM only while f runs.
func (c *Chip) use(ctx context.Context, f func(*tpm.Conn) error) error {
	conn, err := tpm.Open(ctx, c.Spec, c.options)
	if err != nil {
		return err
	}
	return errors.Join(f(conn), conn.Close())
}

// Info reads what the TPM says of itself.
func (c *Chip) Info(ctx context.Context) (info *Info, err error) {
	err = c.use(ctx, func(conn *tpm.Conn) error {
		info, err = ReadInfo(conn)
		return err
	})
	return info, err
}
