package device

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/swtee/swtee/apps/storage"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// A Rebinding says what [Rebind] binds a device to.
type Rebinding struct {
	// PCRs are the registers whose present values it is bound to. Nil keeps the
	// registers that it has, and an empty list means none.
	PCRs tpm.PCRs
	// Expected has the values, in hexadecimal, that some of those will have after an
	// update. Both sets boot, until the first boot on these.
	Expected map[int]string
	// RecoveryKey, if not nil, opens the root secret in the TPM's place. Config.TPM
	// may then name a new TPM, and an anchor that is not there is made again.
	RecoveryKey *tpm.RecoveryKey
}

// Rebind changes how the TPM protects the root secret of a device that is not
// running. The secret stays the same, and with it every user, key and count. A power
// cut leaves the old binding or the new. It returns a line that describes the new.
func Rebind(ctx context.Context, config Config, to Rebinding) (string, error) {
	config.PCRs, config.recoveryKey = nil, to.RecoveryKey
	m, keys, err := openBinding(ctx, config)
	if err != nil {
		return "", err
	}
	defer m.close()
	defer keys.stop()

	request := boardwire.RebindRequest{PCRs: to.PCRs}
	if to.PCRs == nil {
		request.PCRs = m.identity.Get().Binding.BoundPCRs()
	}
	for _, n := range slices.Sorted(maps.Keys(to.Expected)) {
		request.Expected = append(request.Expected, boardwire.ExpectedPCR{Number: n, Value: to.Expected[n]})
	}
	request.Commits, err = checkNewest(ctx, m)
	request.NewAnchor = to.RecoveryKey != nil && errors.Is(err, tpm.ErrAnchorLost)
	if err != nil && !request.NewAnchor {
		return "", err
	}
	if _, err := ipc.Call(ctx, keys.Client, request); err != nil {
		return "", err
	}
	if err := recordBinding(ctx, m); err != nil {
		return "", fmt.Errorf("the device has its new binding, and its next start will finish the change: %w", err)
	}
	warnOfBinding(m.config.Log, m.identity.Get(), true)
	return m.identity.Get().DescribeTPM(), nil
}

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

// openBinding takes a stopped device, and has hwkey open its root secret.
func openBinding(ctx context.Context, config Config) (*machine, *runningHwkey, error) {
	if stored, _ := statedir.LoadIdentity(config.disk()); stored != nil && stored.Unbound() {
		return nil, nil, ipc.WithHint(errors.New("the device has not met its TPM yet"), "start it once with `swtee serve`")
	}
	m, err := openStopped(ctx, config)
	if err != nil {
		return nil, nil, err
	}
	keys, err := startHwkey(ctx, m, readWrite)
	if err != nil {
		m.close()
		return nil, nil, err
	}
	return m, keys, nil
}

// checkNewest refuses an old copy of the device. One that is being made has no
// storage to ask yet.
func checkNewest(ctx context.Context, m *machine) (commits uint64, _ error) {
	if m.identity.Get().Phase == statedir.Making {
		return 0, nil
	}
	if err := prepareFiles(m); err != nil {
		return 0, err
	}
	standing, err := inspectStorage(ctx, m, false)
	return standing.Commits, err
}

// recordBinding has storage note the binding, so that it refuses an earlier one.
func recordBinding(ctx context.Context, m *machine) error {
	if m.identity.Get().Phase == statedir.Making {
		return nil
	}
	return withStorage(ctx, m, storage.Serve, false, func(*boot) error { return catchUpStorage(ctx, m) })
}
