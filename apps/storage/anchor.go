package storage

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
)

// A relayedAnchor reaches the TPM's counter by way of hwkey, which authenticates it.
type relayedAnchor struct {
	hwkey   *ipc.Client
	index   uint32
	wasRead atomic.Bool
}

func (a *relayedAnchor) ID() uint32 { return a.index }

func (a *relayedAnchor) Read(ctx context.Context) (uint64, error) {
	a.wasRead.Store(true)
	return ipc.Call(ctx, a.hwkey, wire.ReadAnchorRequest{})
}

func (a *relayedAnchor) Step(ctx context.Context) (uint64, error) {
	return ipc.Call(ctx, a.hwkey, wire.StepAnchorRequest{})
}

// askHwkey fills in what hwkey knows: the keys, the lineage and the anchor.
func askHwkey(ctx context.Context, env *tee.Env, settings Settings, config *securestorage.Config) (err error) {
	if config.RPMBKey, err = env.DeriveKey(ctx, "rpmb key"); err != nil {
		return err
	}
	if config.Key, err = env.DeriveKey(ctx, "storage key"); err != nil {
		return err
	}
	hwkey := env.Bus.Client(wire.AnchorPort, ipc.Dialect{}, 0)
	lineage, err := ipc.Call(ctx, hwkey, wire.LineageRequest{})
	if err != nil {
		return err
	}
	config.Lineage = &lineage
	if !settings.Anchored || settings.Job == Erase {
		return hwkey.Close()
	}
	index, err := ipc.Call(ctx, hwkey, wire.OpenAnchorRequest{Create: settings.Create && settings.Job == Serve})
	if err != nil {
		return err
	}
	config.Anchor = &relayedAnchor{hwkey: hwkey, index: index}
	return nil
}

// checkFollows refuses storage that ignored the device's anchor. Only empty storage
// takes one up.
func checkFollows(config securestorage.Config) error {
	if anchor, ok := config.Anchor.(*relayedAnchor); ok && !anchor.wasRead.Load() {
		return ipc.WithHint(errors.New("it does not follow the anchor: a set-up or a reset was cut short"), "run `swtee reset`")
	}
	return nil
}
