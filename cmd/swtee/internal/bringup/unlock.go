package bringup

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/tee/tpm"
)

// measureUnlock unlocks a throwaway device that is anchored in this TPM.
func (c *checker) measureUnlock(ctx context.Context) (_ string, err error) {
	config := c.Device
	config.TPM, config.Anchor = c.chip.Spec, true
	if config.TPM.InStateDir() {
		return "none: a simulated TPM cannot be an anchor", nil
	}
	if config.Dir, err = os.MkdirTemp("", "swtee"); err != nil {
		return "", err
	}
	defer func() { // Discard frees the index, even if the check was interrupted.
		err = errors.Join(err, device.Discard(context.WithoutCancel(ctx), config), os.RemoveAll(config.Dir))
	}()
	d, err := device.Start(context.WithoutCancel(ctx), config)
	if err != nil {
		return "", err
	}
	defer d.Close()
	return c.timeUnlock(ctx, config.Dir)
}

func (c *checker) timeUnlock(ctx context.Context, dir string) (string, error) {
	lockScreen, pin := locksettings.New(deviceclient.Socket(dir, "locksettings")), locksettings.PIN("1234")
	defer lockScreen.Close()
	if err := lockScreen.Set(ctx, 0, pin); err != nil {
		return "", err
	}
	before, err := c.readAnchor(ctx, dir)
	if err != nil {
		return "", err
	}
	start := time.Now()
	if _, err := lockScreen.Unlock(ctx, 0, pin); err != nil {
		return "", err
	}
	took := time.Since(start)
	after, err := c.readAnchor(ctx, dir)
	return fmt.Sprintf("a right unlock on an anchored device took %v and %d NV writes", took.Round(time.Millisecond), after-before), err
}

func (c *checker) readAnchor(ctx context.Context, dir string) (value uint64, _ error) {
	id, err := statedir.LoadIdentity(disk.Dir(dir))
	if err != nil {
		return 0, err
	}
	err = c.withRoot(ctx, *id.Binding, func(conn *tpm.Conn, root *tpm.Root) (err error) {
		value, err = root.Anchor(*id.Anchor).Read(conn)
		return err
	})
	return value, err
}
