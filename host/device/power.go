package device

import (
	"context"
	"sync"
	"time"

	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/ipc"
)

// bootTimeout allows both hwkey and storage their time with a slow TPM.
const bootTimeout = 5 * time.Minute

var errOff = &ipc.Error{Cause: "the device is stopping or rebooting", Remedy: "try again"}

// A powerSwitch holds a machine's current boot, and makes reboots take turns.
type powerSwitch struct {
	machine *machine

	// rebooting is held from before the power is cut until the boot is whole. A
	// change to boot needs both this and steady.
	rebooting sync.Mutex
	steady    sync.RWMutex // held for reading by whoever uses boot
	boot      *boot        // nil while the power is off
}

// on boots the machine for the first time, and returns the ports that admit the
// normal world.
func (p *powerSwitch) on(ctx context.Context) (openPorts []string, err error) {
	p.rebooting.Lock()
	defer p.rebooting.Unlock()
	p.steady.Lock()
	defer p.steady.Unlock()
	if p.boot, err = p.bootAt(ctx, time.Now()); err != nil {
		return nil, err
	}
	return p.boot.openPorts(), nil
}

func (p *powerSwitch) bootAt(ctx context.Context, date time.Time) (*boot, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, bootTimeout, ipc.ErrTimeout.With("the device has not booted in %v", bootTimeout))
	defer cancel()
	return powerOn(ctx, p.machine, date)
}

// reboot cuts a lab device's power and boots it again.
func (p *powerSwitch) reboot() error { return p.rebootAfter(func() error { return nil }) }

// rebootAfter is reboot with a job to do while the power is off.
func (p *powerSwitch) rebootAfter(whileOff func() error) error {
	if !p.machine.identity.Get().Lab {
		return control.ErrNotLab
	}
	return p.cycleAfter(whileOff)
}

// cycle follows a guest's reboot. It needs no lab.
func (p *powerSwitch) cycle() error { return p.cycleAfter(func() error { return nil }) }

// cycleAfter cuts the power, does a job, and boots again. If the device cannot
// boot, it stops.
func (p *powerSwitch) cycleAfter(whileOff func() error) error {
	p.rebooting.Lock()
	defer p.rebooting.Unlock()
	if p.boot == nil {
		return errOff
	}
	p.boot.endLife() // a control call may be waiting for an app that will never answer
	p.steady.Lock()
	defer p.steady.Unlock()
	date := p.boot.clock.Date()
	p.boot.powerOff()
	offErr := whileOff()
	var err error
	if p.boot, err = p.bootAt(p.machine.life, date); err != nil {
		p.machine.stop(err)
		return err
	}
	return offErr
}

// off cuts the power for good. The machine's life must have ended.
func (p *powerSwitch) off() {
	p.rebooting.Lock()
	defer p.rebooting.Unlock()
	p.steady.Lock()
	defer p.steady.Unlock()
	if p.boot != nil {
		p.boot.powerOff()
		p.boot = nil
	}
}

// whileOn holds off reboots during use, whose context ends if one is waiting.
func (p *powerSwitch) whileOn(ctx context.Context, use func(context.Context, *boot) error) error {
	p.steady.RLock()
	defer p.steady.RUnlock()
	if p.boot == nil {
		return errOff
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stop := context.AfterFunc(p.boot.life, func() { cancel(errOff) })
	defer stop()
	return use(ctx, p.boot)
}

// alone holds off reboots, and every other such call, during do.
func (p *powerSwitch) alone(do func() error) error {
	p.steady.Lock()
	defer p.steady.Unlock()
	return do()
}
