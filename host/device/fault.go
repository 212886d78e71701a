package device

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
)

// A WriteFault is something that can happen to an RPMB write.
type WriteFault string

// Secure storage cannot tell the first three apart, and must not try.
const (
	// FailWrite has the chip report a write failure, and store nothing.
	FailWrite WriteFault = "fail"
	// LoseWrite drops the write on its way, so that no reply comes.
	LoseWrite WriteFault = "lose"
	// ReplayWrite delivers the write twice. It is stored, and the reply that comes
	// back is the chip's refusal of the replay.
	ReplayWrite WriteFault = "replay"
	// CutPower reboots the device when the write is stored but not yet acknowledged.
	CutPower WriteFault = "power-cut"
)

const (
	maxArmedFaults = 64
	maxSlowness    = time.Minute
)

type (
	// armRequest and expireRequest go on from the platform to secure storage.
	armRequest struct {
		Fault WriteFault // none: disarm all
		Nth   int
	}
	expireRequest struct{}
	crashRequest  struct{ App string }
	slowRequest   struct {
		App   string
		Delay time.Duration
	}
	// cutRequest comes back from secure storage.
	cutRequest struct{}
)

func (armRequest) Op() ipc.Op[done]    { return ipc.Op[done]{Code: 9, Name: "armFault"} }
func (expireRequest) Op() ipc.Op[done] { return ipc.Op[done]{Code: 10, Name: "expireCounter"} }
func (crashRequest) Op() ipc.Op[done]  { return ipc.Op[done]{Code: 11, Name: "crash"} }
func (slowRequest) Op() ipc.Op[done]   { return ipc.Op[done]{Code: 12, Name: "slow"} }
func (cutRequest) Op() ipc.Op[done]    { return ipc.Op[done]{Code: 13, Name: "cutPower"} }

// BreakWrite makes a fault strike the nth RPMB write of a lab device from now,
// counting from 1. A right guess makes two writes, and a wrong guess one. A reboot
// disarms it.
func (c *Client) BreakWrite(ctx context.Context, fault WriteFault, nth int) error {
	return c.do(ctx, armRequest{fault, nth})
}

// ExpireCounter wears out a lab device's RPMB, for good or until a [Client.Restore].
func (c *Client) ExpireCounter(ctx context.Context) error { return c.do(ctx, expireRequest{}) }

// Crash kills one of a lab device's apps, which is then restarted.
func (c *Client) Crash(ctx context.Context, app string) error { return c.do(ctx, crashRequest{app}) }

// Slow makes one of a lab device's apps wait, in real time, before each call.
func (c *Client) Slow(ctx context.Context, app string, delay time.Duration) error {
	return c.do(ctx, slowRequest{app, delay})
}

// ClearFaults undoes every BreakWrite and Slow.
func (c *Client) ClearFaults(ctx context.Context) error { return c.do(ctx, armRequest{}) }

func (d *Device) handleFaults(mux *ipc.Mux) {
	ipc.Handle(mux, labOnly(d, whileOn(d, func(ctx context.Context, b *boot, r armRequest) (done, error) {
		if r == (armRequest{}) {
			b.unslow()
		}
		return ipc.Call(ctx, b.storage, r)
	})))
	ipc.Handle(mux, labOnly(d, whileOn(d, func(ctx context.Context, b *boot, r expireRequest) (done, error) {
		return ipc.Call(ctx, b.storage, r)
	})))
	ipc.Handle(mux, labOnly(d, whileOn(d, func(_ context.Context, b *boot, r crashRequest) (done, error) {
		app, err := b.app(r.App)
		if err == nil {
			app.Crash()
		}
		return done{}, err
	})))
	ipc.Handle(mux, labOnly(d, whileOn(d, func(_ context.Context, b *boot, r slowRequest) (done, error) {
		_, err := b.app(r.App)
		if r.Delay < 0 || r.Delay > maxSlowness {
			err = fmt.Errorf("an app can be slowed by at most %v", maxSlowness)
		}
		if err == nil {
			b.slowed.Store(true)
			b.bus.Slow(r.App, r.Delay)
		}
		return done{}, err
	})))
}

func (b *boot) unslow() {
	if b.slowed.Swap(false) {
		for _, app := range b.apps {
			b.bus.Slow(app.Status().Name, 0)
		}
	}
}

func (b *boot) app(name string) (*tee.Instance, error) {
	for _, app := range b.apps {
		if app.Status().Name == name {
			return app, nil
		}
	}
	return nil, &ipc.Error{Cause: fmt.Sprintf("there is no app called %.64q", name), Remedy: "`swtee status` lists the apps"}
}

// powerPort is the power switch, for secure storage. The caller does not live to
// see the reply.
const powerPort = "swtee.power"

func (d *Device) powerMux() *ipc.Mux {
	mux := new(ipc.Mux)
	ipc.Handle(mux, labOnly(d, func(context.Context, cutRequest) (done, error) {
		return done{}, d.reboot(func() error { return nil })
	}))
	return mux
}

// A saboteur sits between a lab device's secure storage and its RPMB.
type saboteur struct {
	rpmb.Transport
	platform *ipc.Client

	mu     sync.Mutex
	writes int
	armed  map[int]WriteFault // by the number of the write
}

func (s *saboteur) handle(mux *ipc.Mux, service *securestorage.Service, chip rpmb.Transport) {
	ipc.Handle(mux, func(ctx context.Context, r armRequest) (done, error) {
		service.Status(ctx) // recovers from any earlier fault, so that those writes do not count
		return done{}, s.arm(r)
	})
	ipc.Handle(mux, func(context.Context, expireRequest) (done, error) {
		emulated, ok := chip.(*rpmb.Device)
		if !ok {
			return done{}, &ipc.Error{Cause: "the counter of an outside RPMB device cannot be expired", Remedy: "make a lab device without --rpmb"}
		}
		return done{}, emulated.AdvanceCounter(math.MaxUint32)
	})
}

func (s *saboteur) arm(r armRequest) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case r == armRequest{}:
		clear(s.armed)
	case !slices.Contains([]WriteFault{FailWrite, LoseWrite, ReplayWrite, CutPower}, r.Fault):
		return fmt.Errorf("there is no fault called %.64q", r.Fault)
	case r.Nth < 1 || r.Nth > math.MaxInt32:
		return fmt.Errorf("writes are counted from 1, so there is no write %d", r.Nth)
	case len(s.armed) >= maxArmedFaults:
		return fmt.Errorf("%d faults are armed already", maxArmedFaults)
	default:
		s.armed[s.writes+r.Nth] = r.Fault
	}
	return nil
}

func (s *saboteur) next() WriteFault {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.writes++
	defer delete(s.armed, s.writes)
	return s.armed[s.writes]
}

func (s *saboteur) Exchange(ctx context.Context, request []rpmb.Frame, replies int) ([]rpmb.Frame, error) {
	if request[0].Type != rpmb.RequestWrite {
		return s.Transport.Exchange(ctx, request, replies)
	}
	switch s.next() {
	case FailWrite:
		return []rpmb.Frame{{Type: rpmb.ResponseWrite, Result: rpmb.ResultWriteFailure, Address: request[0].Address, Counter: request[0].Counter}}, nil
	case LoseWrite:
		return nil, errors.New("the write was lost, as the lab asked")
	case ReplayWrite:
		_, _ = s.Transport.Exchange(ctx, request, replies)
	case CutPower:
		_, _ = s.Transport.Exchange(ctx, request, replies)
		_, _ = ipc.Call(ctx, s.platform, cutRequest{})
		return nil, errors.New("the power was cut, as the lab asked")
	}
	return s.Transport.Exchange(ctx, request, replies)
}
