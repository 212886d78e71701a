package storage

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

const maxArmedFaults = 64

// A faultyRPMB breaks the writes for which a lab has armed a fault.
type faultyRPMB struct {
	rpmb.Transport
	power *ipc.Client

	mu     sync.Mutex
	writes int
	armed  map[int]wire.WriteFault // by the number of the write
}

func newFaultyRPMB(chip rpmb.Transport, bus *ipc.Endpoint) *faultyRPMB {
	return &faultyRPMB{Transport: chip, power: bus.Client(wire.PowerPort, ipc.Dialect{}, 0), armed: map[int]wire.WriteFault{}}
}

func (f *faultyRPMB) arm(r wire.ArmRequest) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case r == wire.ArmRequest{}:
		clear(f.armed)
	case !slices.Contains([]wire.WriteFault{wire.FailWrite, wire.LoseWrite, wire.ReplayWrite, wire.CutPower}, r.Fault):
		return fmt.Errorf("there is no fault called %.64q", r.Fault)
	case r.Nth < 1 || r.Nth > math.MaxInt32:
		return fmt.Errorf("writes are counted from 1, so there is no write %d", r.Nth)
	case len(f.armed) >= maxArmedFaults:
		return fmt.Errorf("%d faults are armed already", maxArmedFaults)
	default:
		f.armed[f.writes+r.Nth] = r.Fault
	}
	return nil
}

// nextFault counts a write, and returns the fault that strikes it, if any.
func (f *faultyRPMB) nextFault() wire.WriteFault {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.writes++
	fault := f.armed[f.writes]
	delete(f.armed, f.writes)
	return fault
}

func (f *faultyRPMB) Exchange(ctx context.Context, request []rpmb.Frame, replies int) ([]rpmb.Frame, error) {
	if request[0].Type != rpmb.RequestWrite {
		return f.Transport.Exchange(ctx, request, replies)
	}
	switch f.nextFault() {
	case wire.FailWrite:
		return []rpmb.Frame{{Type: rpmb.ResponseWrite, Result: rpmb.ResultWriteFailure, Address: request[0].Address, Counter: request[0].Counter}}, nil
	case wire.LoseWrite:
		return nil, errors.New("the write was lost, as the lab asked")
	case wire.ReplayWrite:
		_, _ = f.Transport.Exchange(ctx, request, replies)
	case wire.CutPower:
		_, _ = f.Transport.Exchange(ctx, request, replies)
		_, _ = ipc.Call(ctx, f.power, wire.CutPowerRequest{})
		return nil, errors.New("the power was cut, as the lab asked")
	}
	return f.Transport.Exchange(ctx, request, replies)
}
