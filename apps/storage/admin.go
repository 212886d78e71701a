package storage

import (
	"context"
	"errors"
	"math"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/securestorage"
)

// admin answers the platform, which passes on faults only on a lab device.
type admin struct {
	service *securestorage.Service
	faults  *faultyRPMB
	chip    rpmb.Transport
	hwkey   *ipc.Client
}

func (a admin) mux() *ipc.Mux {
	mux := &ipc.Mux{Untraced: true}
	ipc.Handle(mux, a.status)
	ipc.Handle(mux, a.catchUp)
	ipc.Handle(mux, a.rebound)
	ipc.Handle(mux, a.anchorFailed)
	ipc.Handle(mux, a.usage)
	ipc.Handle(mux, a.deleteApp)
	ipc.Handle(mux, a.arm)
	ipc.Handle(mux, a.expire)
	return mux
}

func (a admin) status(ctx context.Context, _ wire.StorageStatusRequest) (securestorage.Status, error) {
	return a.service.Status(ctx), nil
}

func (a admin) catchUp(ctx context.Context, _ wire.CatchUpRequest) (struct{}, error) {
	return struct{}{}, a.service.CatchUp(ctx)
}

func (a admin) rebound(ctx context.Context, _ wire.ReboundRequest) (done struct{}, _ error) {
	lineage, err := ipc.Call(ctx, a.hwkey, wire.LineageRequest{})
	if err != nil {
		return done, err
	}
	return done, a.service.Rebound(ctx, lineage)
}

func (a admin) anchorFailed(context.Context, wire.AnchorFailedRequest) (bool, error) {
	return a.service.AnchorFailed(), nil
}

func (a admin) usage(ctx context.Context, _ wire.UsageRequest) ([]securestorage.Usage, error) {
	return a.service.Usage(ctx)
}

func (a admin) deleteApp(ctx context.Context, r wire.DeleteAppRequest) (struct{}, error) {
	return struct{}{}, a.service.DeleteApp(ctx, r.UUID)
}

func (a admin) arm(ctx context.Context, r wire.ArmRequest) (replaced int, _ error) {
	a.service.Status(ctx) // recovers from any earlier fault, so that those writes do not count
	return a.faults.arm(r)
}

func (a admin) expire(context.Context, wire.ExpireRequest) (struct{}, error) {
	emulated, ok := a.chip.(*rpmb.Device)
	if !ok {
		return struct{}{}, ipc.WithHint(errors.New("the counter of an outside RPMB device cannot be expired"), "make a lab device without --rpmb")
	}
	return struct{}{}, emulated.AdvanceCounter(math.MaxUint32)
}

// inspection looks at storage once, and answers with what it found.
func inspection(ctx context.Context, config securestorage.Config) *ipc.Mux {
	standing, problem := securestorage.Inspect(ctx, config)
	if problem == nil {
		problem = checkFollows(config)
	}
	mux := &ipc.Mux{Untraced: true}
	ipc.Handle(mux, func(context.Context, wire.InspectRequest) (wire.Inspection, error) {
		return wire.Inspection{Standing: standing, Problem: ipc.AsError(problem)}, nil
	})
	return mux
}
