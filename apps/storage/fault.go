package storage

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

const (
	maxArmedFaults = 64
	// labFault is the kind of error whose hint secure storage passes on.
	labFault = "lab.fault"
)

// A faultyRPMB breaks the writes for which a lab has armed a fault.
type faultyRPMB struct {
	rpmb.Transport
	lab *ipc.Client

	mu     sync.Mutex
	writes int
	armed  map[int]wire.ArmRequest // by the number of the write
}

func newFaultyRPMB(chip rpmb.Transport, bus *ipc.Endpoint) *faultyRPMB {
	return &faultyRPMB{Transport: chip, lab: bus.Client(wire.LabPort, ipc.Dialect{}, 0), armed: map[int]wire.ArmRequest{}}
}

func (f *faultyRPMB) arm(r wire.ArmRequest) (replaced int, _ error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case r == wire.ArmRequest{}:
		clear(f.armed)
		return 0, nil
	case !slices.Contains([]wire.WriteFault{wire.FailWrite, wire.LoseWrite, wire.ReplayWrite, wire.CutPower, wire.StopWrites}, r.Fault):
		return 0, fmt.Errorf("there is no fault called %.64q", r.Fault)
	case r.Nth < 1 || r.Nth > math.MaxInt32:
		return 0, fmt.Errorf("writes are counted from 1, so there is no write %d", r.Nth)
	case len(f.armed) >= maxArmedFaults:
		return 0, fmt.Errorf("%d faults are armed already", maxArmedFaults)
	}
	replaced = f.armed[f.writes+r.Nth].ID
	f.armed[f.writes+r.Nth] = r
	return replaced, nil
}

// nextFault counts a write, and returns the fault that strikes it, if any.
func (f *faultyRPMB) nextFault() (_ wire.ArmRequest, strikes bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.writes++
	due, strikes := f.armed[f.writes]
	delete(f.armed, f.writes)
	if due.Fault == wire.StopWrites {
		f.armed[f.writes+1] = due
	}
	return due, strikes
}

func (f *faultyRPMB) Exchange(ctx context.Context, request []rpmb.Frame, replies int) ([]rpmb.Frame, error) {
	if request[0].Type != rpmb.RequestWrite {
		return f.Transport.Exchange(ctx, request, replies)
	}
	due, strikes := f.nextFault()
	if !strikes {
		return f.Transport.Exchange(ctx, request, replies)
	}
	deliveries, effect, remedy := 0, "the chip refused the write", "nothing is broken: try again"
	switch due.Fault {
	case wire.StopWrites:
		remedy = "`swtee lab fault clear` lets it write again"
	case wire.LoseWrite:
		effect = "the write was lost"
	case wire.ReplayWrite:
		deliveries, effect = 2, "the chip refused a second copy of the write"
	case wire.CutPower:
		deliveries, effect = 1, "the power was cut"
	}
	for range deliveries {
		_, _ = f.Transport.Exchange(ctx, request, replies) // no reply gets through
	}
	_, _ = ipc.Call(context.WithoutCancel(ctx), f.lab, wire.StruckRequest{Fault: due.Fault, ID: due.ID}) // the write fails either way
	return nil, &ipc.Error{
		Kind: labFault, Cause: fmt.Sprintf("%s, as `swtee lab fault %s` asked", effect, due.Fault),
		Remedy: remedy,
	}
}
