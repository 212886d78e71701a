package device

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/swtee/swtee/apps/hwkey"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/tpm"
)

// NewRecoveryKey makes a recovery key for a device that is not running, and hands
// it to deliver. The key works from before that call, and any earlier key until
// deliver has returned nil.
func NewRecoveryKey(ctx context.Context, config Config, deliver func(key string) error) error {
	m, keys, err := openBinding(ctx, config)
	if err != nil {
		return err
	}
	defer m.close()
	defer keys.stop()
	if _, err := checkNewest(ctx, m); err != nil {
		return err
	}
	key, err := ipc.Call(ctx, keys.Client, boardwire.AddRecoveryKeyRequest{})
	if err != nil {
		return err
	}
	// Anchored storage takes only a key that it has seen being made.
	undelivered := recordBinding(ctx, m)
	if undelivered == nil {
		undelivered = deliver(key)
	}
	_, err = ipc.Call(ctx, keys.Client, boardwire.SettleRecoveryKeyRequest{Delivered: undelivered == nil})
	if undelivered != nil {
		return undelivered // a key that nobody has does no harm, even if it was not ended
	}
	if err != nil {
		return fmt.Errorf("the new recovery key works, but an earlier one may too: %w", err)
	}
	if err := recordBinding(ctx, m); err != nil {
		return fmt.Errorf("the device has its new recovery key, and its next start will finish the change: %w", err)
	}
	return nil
}

// CheckRecoveryKey returns nil if the key opens the device in config.Dir, which may be
// running. It needs no TPM, and changes nothing.
func CheckRecoveryKey(ctx context.Context, config Config, key tpm.RecoveryKey) error {
	stored, err := statedir.LoadIdentity(config.disk())
	if errors.Is(err, fs.ErrNotExist) || err == nil && (stored == nil || stored.Unbound()) {
		return noDevice(config)
	}
	config.TPM = tpm.Spec{}
	m, err := openBeside(config)
	if err != nil {
		return err
	}
	defer m.close()
	if err := m.serveBoard(); err != nil {
		return err
	}
	b, err := newBoot(m, time.Now())
	if err != nil {
		return err
	}
	defer b.powerOff()
	keys, err := b.apps.spawn(tee.Spec{App: hwkey.App()})
	if err != nil {
		return err
	}
	return keys.Start(ctx, hwkey.Settings{TPM: tpm.Options{Lab: stored.Lab}, RecoveryKey: &key, CheckKey: true})
}
