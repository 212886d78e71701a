package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
)

// bootTimeout allows both hwkey and storage their time with a slow TPM.
const bootTimeout = 5 * time.Minute

var errOff = ipc.WithHint(errors.New("the device is stopping or rebooting"), "try again")

// A powerSwitch holds a machine's current boot, and makes reboots take turns.
type powerSwitch struct {
	machine *machine
	sockets *sockets

	// rebooting is held from before the power is cut until the boot is whole. A
	// change to boot needs both this and steady.
	rebooting sync.Mutex
	steady    sync.RWMutex // held for reading by whoever uses boot
	boot      *boot        // nil while the power is off
}

func newPowerSwitch(m *machine) *powerSwitch {
	p := &powerSwitch{machine: m}
	p.sockets = &sockets{dir: m.config.Dir, held: m.dir, bus: m.bus, rebooting: &p.rebooting, listeners: map[string]net.Listener{}}
	return p
}

// on boots the machine for the first time.
func (p *powerSwitch) on(ctx context.Context) error {
	p.rebooting.Lock()
	defer p.rebooting.Unlock()
	p.steady.Lock()
	defer p.steady.Unlock()
	return p.bootAt(ctx, cmp.Or(p.machine.config.Date, time.Now()))
}

// bootAt boots a machine whose power is off, and gives the boot's ports their sockets.
func (p *powerSwitch) bootAt(ctx context.Context, date time.Time) error {
	ctx, cancel := context.WithTimeoutCause(ctx, bootTimeout, ipc.ErrTimeout.With("the device has not booted in %v", bootTimeout))
	defer cancel()
	isNew := p.machine.identity.Get().Phase == statedir.Making
	b, err := powerOn(ctx, p.machine, date)
	if err != nil {
		return err
	}
	if err := p.sockets.follow(b.openPorts()); err != nil {
		b.powerOff()
		return err
	}
	p.boot = b
	// Nothing can fail the boot any more.
	finishUpdate(ctx, p.machine)
	saveBootEvents(p.machine)
	for _, warning := range p.machine.config.Settings.Warnings() {
		p.machine.config.Log.Warn(warning)
	}
	warnOfBinding(p.machine.config.Log, p.machine.identity.Get(), isNew)
	return nil
}

// rebootAfter carries out a subcommand of `swtee lab`, with a job, which may be nil, to
// do while the power is off.
func (p *powerSwitch) rebootAfter(command string, whileOff func() error) error {
	return p.cutPower("lab", command, func(date time.Time) error {
		var offErr error
		if whileOff != nil {
			offErr = whileOff()
		}
		return cmp.Or(p.bootOrStop(date), offErr)
	})
}

// cutAtWrite is the lab's fault that cuts the power.
func (p *powerSwitch) cutAtWrite() error {
	if !p.machine.identity.Get().Lab {
		return control.ErrNotLab
	}
	return p.cutPower("lab", "", p.bootOrStop)
}

// cycle follows a guest's reboot. It needs no lab.
func (p *powerSwitch) cycle() error { return p.cutPower("guest", "", p.bootOrStop) }

// rebootWith reboots a lab device with other settings. Those that are known to be refused
// cost no power cut. If the boot fails all the same, the earlier ones come back.
func (p *powerSwitch) rebootWith(ctx context.Context, change func(present settings.Settings) (settings.Settings, error)) error {
	m := p.machine
	if !m.identity.Get().Lab {
		return control.ErrNotLab
	}
	var chosen settings.Settings
	err := p.whileOn(ctx, func(ctx context.Context, b *boot) (err error) {
		if chosen, err = change(m.config.Settings); err != nil {
			return err
		}
		return checkSettings(ctx, m, b, chosen)
	})
	if err != nil {
		return err
	}
	return p.cutPower("lab", "reboot", func(date time.Time) error {
		earlier := m.config.Settings
		m.config.Settings = chosen
		refusal := p.bootAt(m.life, date)
		if refusal == nil {
			return nil
		}
		m.config.Settings = earlier
		if err := p.bootOrStop(date); err != nil {
			return err
		}
		return fmt.Errorf("the device has booted with its earlier settings, since the new ones failed: %w", refusal)
	})
}

// bootOrStop stops a device that cannot boot.
func (p *powerSwitch) bootOrStop(date time.Time) error {
	err := p.bootAt(p.machine.life, date)
	if err != nil {
		p.machine.stop(err)
	}
	return err
}

// cutPower ends the boot, and holds off everyone else while bootAgain makes the next.
// Traces say who cut it, and with which subcommand of `swtee lab`, if any.
func (p *powerSwitch) cutPower(who, command string, bootAgain func(date time.Time) error) error {
	p.rebooting.Lock()
	defer p.rebooting.Unlock()
	if p.boot == nil {
		return errOff
	}
	p.boot.endLife() // a control call may be waiting for an app that will never answer
	p.steady.Lock()
	defer p.steady.Unlock()
	event := ipc.Event{From: who, To: "platform", Op: "reboot", Result: "ok"}
	if command != "" {
		event.Detail = "swtee lab " + command
		p.machine.faults.noteCommand(event.Detail)
	}
	p.machine.bus.Report(event)
	p.machine.bus.StopRequests(control.Port)
	date := p.boot.clock.Date()
	p.boot.powerOff()
	p.boot = nil
	return bootAgain(date)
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

// whileOn holds off reboots during use. If one is waiting, use's context ends, and a
// use that then fails is made again on the next boot.
func (p *powerSwitch) whileOn(ctx context.Context, use func(context.Context, *boot) error) error {
	for {
		cut, err := p.useBoot(ctx, use)
		if err == nil || !cut || ctx.Err() != nil || p.machine.life.Err() != nil {
			return err
		}
		p.rebooting.Lock()
		p.rebooting.Unlock() //nolint:staticcheck // only to wait for the reboot
	}
}

func (p *powerSwitch) useBoot(ctx context.Context, use func(context.Context, *boot) error) (cut bool, _ error) {
	p.steady.RLock()
	defer p.steady.RUnlock()
	if p.boot == nil {
		return false, errOff
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stop := context.AfterFunc(p.boot.life, func() { cancel(errOff) })
	defer stop()
	err := use(ctx, p.boot)
	return !p.boot.isOn(), err
}

// alone holds off reboots, and every other such call, during do.
func (p *powerSwitch) alone(do func() error) error {
	p.steady.Lock()
	defer p.steady.Unlock()
	return do()
}
