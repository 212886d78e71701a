package device

import (
	"cmp"
	"context"
	"sync"

	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/control"
)

// A Device is a running device.
type Device struct {
	machine   *machine
	power     *powerSwitch
	watching  sync.WaitGroup
	closeOnce sync.Once
}

// Start boots the device in config.Dir, making it if there is none. When it
// returns, every socket answers. The context covers only the boot.
func Start(ctx context.Context, config Config) (*Device, error) {
	if config.InMemory {
		if err := config.putInMemory(); err != nil {
			return nil, err
		}
	}
	m, err := openMachine(ctx, config)
	if err != nil {
		return nil, err
	}
	d := &Device{machine: m, power: newPowerSwitch(m)}
	if err := d.start(ctx); err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

func (d *Device) start(ctx context.Context) error {
	m := d.machine
	if err := m.board.Serve(m.platform, m.faults.struck, d.power.cutAtWrite); err != nil {
		return err
	}
	if err := m.platform.Serve(control.Port, controlServer{m, d.power, new(sync.Mutex)}.mux()); err != nil {
		return err
	}
	if m.config.Guest != nil {
		m.config.Guest.SetPowerSwitch(d.power.cycle)
	}
	if err := d.power.on(ctx); err != nil {
		return err
	}
	if m.config.Rig == nil { // a test's device keeps only its sockets there
		d.watching.Go(func() { m.stop(m.dir.Watch(m.life)) })
	}
	return nil
}

// Wait returns nil when ctx ends or a client asks the device to stop, and the
// cause when a reboot fails or the state directory is gone. The caller must still
// call Close.
func (d *Device) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case <-d.machine.life.Done():
	}
	if cause := context.Cause(d.machine.life); cause != context.Canceled { //nolint:errorlint // only a plain stop
		return cause
	}
	return nil
}

// RebootWith is [Client.RebootWith] for settings that are in no file. If they have no
// Boot, the present one stays.
func (d *Device) RebootWith(ctx context.Context, chosen settings.Settings) error {
	return d.power.rebootWith(ctx, func(present settings.Settings) (settings.Settings, error) {
		next := chosen
		next.Boot = cmp.Or(chosen.Boot, present.Boot)
		return next, nil
	})
}

// Close cuts the power. When it returns, the device's processes are gone.
func (d *Device) Close() error {
	d.closeOnce.Do(func() {
		d.machine.stop(nil)
		d.watching.Wait()
		d.power.sockets.remove()
		d.power.off()
		d.machine.close()
	})
	return nil
}
