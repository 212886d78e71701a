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
func askHwkey(ctx context.Context, env *tee.Env, hwkey *ipc.Client, settings Settings, config *securestorage.Config) (err error) {
	if config.RPMBKey, err = env.DeriveKey(ctx, "rpmb key"); err != nil {
		return err
	}
	if config.Key, err = env.DeriveKey(ctx, "storage key"); err != nil {
		return err
	}
	lineage, err := ipc.Call(ctx, hwkey, wire.LineageRequest{})
	if err != nil {
		return err
	}
	config.Lineage = &lineage
	if !settings.Anchored || settings.Job == Erase {
		return nil
	}
	index, err := ipc.Call(ctx, hwkey, wire.OpenAnchorRequest{Create: settings.Create && settings.AnchorAsked && settings.Job == Serve})
	if err != nil {
		return err
	}
	config.Anchor = &relayedAnchor{hwkey: hwkey, index: index}
	return nil
}

// anchorOnlyIfFollowed is for a first start that does not ask for an anchor, after one that
// did and failed. Storage that has not taken that anchor up goes without.
func anchorOnlyIfFollowed(hwkey *ipc.Client) func(context.Context, securestorage.Config) (*securestorage.Service, error) {
	return func(ctx context.Context, config securestorage.Config) (*securestorage.Service, error) {
		without := config
		without.Anchor = nil
		service, err := securestorage.Open(ctx, without)
		if errors.Is(err, securestorage.ErrRolledBack) {
			return openService(ctx, config)
		}
		if err == nil {
			_, err = ipc.Call(ctx, hwkey, wire.ForgetAnchorRequest{})
		}
		return service, err
	}
}

// checkFollows refuses storage that ignored the device's anchor. Only empty storage
// takes one up.
func checkFollows(config securestorage.Config) error {
	if anchor, ok := config.Anchor.(*relayedAnchor); ok && !anchor.wasRead.Load() {
		return ipc.WithHint(errors.New("it does not follow the anchor: a set-up or a reset was cut short"), "run `swtee reset`")
	}
	return nil
}

func openService(ctx context.Context, config securestorage.Config) (*securestorage.Service, error) {
	service, err := securestorage.Open(ctx, config)
	if err != nil {
		return nil, err
	}
	return service, checkFollows(config)
}
