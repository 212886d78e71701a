package device

import (
	"context"
	"errors"

	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
)

// CheckBoot returns the error with which its TPM, its anchor or its secure storage
// would stop the next boot of the device in config.Dir. It changes no state, and the
// device may be running. It is here for `swtee tpm check`; no user needs it.
func CheckBoot(ctx context.Context, config Config) error {
	config.PCRs = nil
	client := Connect(config.Dir)
	defer client.Close()
	if status, err := client.Status(ctx); err == nil {
		return checkRunning(ctx, config, status)
	}
	m, err := openStopped(ctx, config)
	if err != nil {
		return err
	}
	defer m.close()
	keys, err := startHwkey(ctx, m, readOnly)
	if err != nil {
		return err
	}
	defer keys.stop()
	if m.identity.Get().Phase == statedir.Making {
		return nil
	}
	if err := statedir.CheckHost(m.disk); err != nil {
		return err
	}
	_, err = inspectStorage(ctx, m, false)
	return err
}

// checkRunning has a second hwkey open the secret, since a running device would
// not notice that it no longer can. For storage it takes the device's word.
func checkRunning(ctx context.Context, config Config, status Status) error {
	err := withHwkeyBeside(ctx, config, func(m *machine, keys *runningHwkey) error {
		if m.identity.Get().Anchor == nil {
			return nil
		}
		_, err := ipc.Call(ctx, keys.Client, boardwire.ReadAnchorRequest{})
		return err
	})
	if err != nil {
		return err
	}
	if status.Storage.Fault != "" {
		return errors.New(status.Storage.Fault)
	}
	return nil
}
