package device

import (
	"context"
	"time"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// controlPort is run/control.sock.
const controlPort = "swtee.control"

type done = struct{}

type (
	pingRequest     struct{}
	statusRequest   struct{}
	stopRequest     struct{}
	advanceRequest  struct{ By time.Duration }
	rebootRequest   struct{}
	policiesRequest struct{}
	policies        struct{ Gatekeeper, Weaver throttle.Policy }
)

func (policiesRequest) Op() ipc.Op[policies] { return ipc.Op[policies]{Code: 14, Name: "policies"} }

func (pingRequest) Op() ipc.Op[done]     { return ipc.Op[done]{Code: 1, Name: "ping"} }
func (statusRequest) Op() ipc.Op[Status] { return ipc.Op[Status]{Code: 2, Name: "status"} }
func (stopRequest) Op() ipc.Op[done]     { return ipc.Op[done]{Code: 3, Name: "stop"} }
func (rebootRequest) Op() ipc.Op[done]   { return ipc.Op[done]{Code: 4, Name: "reboot"} }
func (advanceRequest) Op() ipc.Op[time.Duration] {
	return ipc.Op[time.Duration]{Code: 5, Name: "advance"}
}

func (d *Device) controlMux() *ipc.Mux {
	mux := &ipc.Mux{Untraced: true}
	ipc.Handle(mux, func(context.Context, pingRequest) (done, error) { return done{}, nil })
	ipc.Handle(mux, func(context.Context, stopRequest) (done, error) {
		d.stop(nil)
		return done{}, nil
	})
	ipc.Handle(mux, whileOn(d, func(ctx context.Context, b *boot, _ statusRequest) (Status, error) {
		return b.status(ctx), nil
	}))
	ipc.Handle(mux, labOnly(d, whileOn(d, func(_ context.Context, b *boot, r advanceRequest) (time.Duration, error) {
		err := b.clock.Advance(r.By)
		return b.clock.Now(), err
	})))
	ipc.Handle(mux, labOnly(d, func(context.Context, rebootRequest) (done, error) {
		return done{}, d.reboot(func() error { return nil })
	}))
	ipc.Handle(mux, whileOn(d, func(_ context.Context, b *boot, _ policiesRequest) (policies, error) {
		return policies{b.fixed.Gatekeeper, b.fixed.Weaver}, nil
	}))
	ipc.Handle(mux, (&tracer{bus: d.bus, backlogs: map[context.Context]*backlog{}}).collect)
	ipc.Handle(mux, labOnly(d, d.snapshot))
	ipc.Handle(mux, labOnly(d, d.restore))
	d.handleFaults(mux)
	return mux
}

// whileOn holds off reboots during a handler.
func whileOn[Req, Reply any](d *Device, handle func(context.Context, *boot, Req) (Reply, error)) func(context.Context, Req) (Reply, error) {
	return func(ctx context.Context, request Req) (reply Reply, err error) {
		d.power.RLock()
		defer d.power.RUnlock()
		if d.boot == nil {
			return reply, errOff
		}
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		defer context.AfterFunc(d.boot.life, func() { cancel(errOff) })()
		return handle(ctx, d.boot, request)
	}
}

func labOnly[Req, Reply any](d *Device, handle func(context.Context, Req) (Reply, error)) func(context.Context, Req) (Reply, error) {
	return func(ctx context.Context, request Req) (reply Reply, err error) {
		if !d.currentIdentity().Lab {
			return reply, errNotLab
		}
		return handle(ctx, request)
	}
}
