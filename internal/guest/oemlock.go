package guest

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/swtee/swtee/apps/oemlock/wire"
	"github.com/swtee/swtee/ipc"
)

// memorizeTimeout keeps an app that is slow or down from holding up a power cycle.
const memorizeTimeout = 2 * time.Second

// oemLock translates Cuttlefish's wire for the OemLock app. The command names a
// field. No payload reads it, and one byte sets it. The reply is one byte, its value.
type oemLock struct {
	legacyFraming
	power *power

	setting sync.Mutex // held while a field is being set
	// memorized answers the bootloader's reads while the TEE is being power-cycled.
	memorized atomic.Pointer[wire.State]
}

func (o *oemLock) answer(ctx context.Context, r request) ([]byte, error) {
	field := wire.Field(r.command)
	if err := checkOemLockRequest(field, r.payload); err != nil {
		return nil, err
	}
	var state wire.State
	var err error
	if len(r.payload) == 0 {
		state, err = o.get(ctx)
	} else {
		state, err = o.set(ctx, wire.SetRequest{Field: field, Value: r.payload[0] != 0})
	}
	if err != nil {
		return nil, err
	}
	return boolean(valueOf(state, field)), nil
}

func checkOemLockRequest(field wire.Field, payload []byte) error {
	switch {
	case field > wire.Locked:
		return ipc.ErrUnknownOp.With("field %d", field)
	case len(payload) > 1, len(payload) == 1 && field == wire.Allowed:
		return ipc.ErrMalformed.With("%d bytes for field %d", len(payload), field)
	}
	return nil
}

// refuse makes do with a wire that has no errors. A bad request gets false, as from
// Cuttlefish's own. A failed write gets the other value, which the HAL reports as a
// failure. A failed read gets the answer that keeps the bootloader locked.
func (*oemLock) refuse(r request, _ error) []byte {
	field := wire.Field(r.command)
	switch {
	case r.payload == nil, checkOemLockRequest(field, r.payload) != nil:
		return boolean(false)
	case len(r.payload) == 1:
		return boolean(r.payload[0] == 0)
	}
	return boolean(valueOf(wire.State{Locked: true}, field))
}

func (o *oemLock) get(ctx context.Context) (wire.State, error) {
	return retrying(func() (wire.State, error) {
		if state := o.memorized.Load(); state != nil {
			return *state, nil
		}
		return o.call(ctx, wire.GetRequest{})
	})
}

func (o *oemLock) set(ctx context.Context, change wire.SetRequest) (wire.State, error) {
	o.setting.Lock()
	defer o.setting.Unlock()
	o.forget()
	return retrying(func() (wire.State, error) { return o.call(ctx, change) })
}

func (o *oemLock) call(ctx context.Context, request ipc.Request[wire.State]) (wire.State, error) {
	tee, err := o.power.await(ctx)
	if err != nil {
		return wire.State{}, err
	}
	return ipc.Call(ctx, tee.oemLock, request)
}

// memorize reads the state before a power cycle. If it cannot, reads wait for the power.
func (o *oemLock) memorize(ctx context.Context) {
	if !o.setting.TryLock() {
		return
	}
	defer o.setting.Unlock()
	ctx, cancel := context.WithTimeout(ctx, memorizeTimeout)
	defer cancel()
	if state, err := o.call(ctx, wire.GetRequest{}); err == nil {
		o.memorized.Store(&state)
	}
}

func (o *oemLock) forget() { o.memorized.Store(nil) }

func valueOf(state wire.State, field wire.Field) bool {
	switch field {
	case wire.AllowedByCarrier:
		return state.AllowedByCarrier
	case wire.AllowedByDevice:
		return state.AllowedByDevice
	case wire.Allowed:
		return state.Allowed()
	}
	return state.Locked
}

func boolean(value bool) []byte {
	if value {
		return []byte{1}
	}
	return []byte{0}
}
