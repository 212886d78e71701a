package storage

import (
	"context"
	"sync/atomic"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
)

// A relayedAnchor reaches the TPM's counter by way of the platform.
type relayedAnchor struct {
	platform *ipc.Client
	index    uint32
	wasRead  atomic.Bool
}

func (a *relayedAnchor) ID() uint32 { return a.index }

func (a *relayedAnchor) Read(ctx context.Context) (uint64, error) {
	a.wasRead.Store(true)
	return ipc.Call(ctx, a.platform, wire.ReadAnchorRequest{})
}

func (a *relayedAnchor) Step(ctx context.Context) (uint64, error) {
	return ipc.Call(ctx, a.platform, wire.StepAnchorRequest{})
}

// openService is [securestorage.Open], with the platform's anchor if asked.
func openService(ctx context.Context, bus *ipc.Endpoint, config securestorage.Config, anchored bool) (*securestorage.Service, error) {
	if !anchored {
		return securestorage.Open(ctx, config)
	}
	platform := bus.Client(wire.AnchorPort, ipc.Dialect{}, 0)
	index, err := ipc.Call(ctx, platform, wire.OpenAnchorRequest{})
	if err != nil {
		return nil, err
	}
	anchor := &relayedAnchor{platform: platform, index: index}
	config.Anchor = anchor
	service, err := securestorage.Open(ctx, config)
	if err != nil {
		return nil, err
	}
	if !anchor.wasRead.Load() { // only empty storage takes up an anchor
		return nil, &ipc.Error{Cause: "it does not follow the anchor: a set-up or a reset was cut short", Remedy: "run `swtee reset`"}
	}
	return service, nil
}
