package device

import (
	"cmp"
	"context"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/clock"
)

// A boot is everything that lasts from power on to power off.
type boot struct {
	*Device
	life      context.Context // ends when the power is about to go
	endLife   context.CancelFunc
	slowed    atomic.Bool
	clock     *clock.Source
	launcher  *tee.Launcher
	apps      []*tee.Instance
	openPorts []string // those that admit the normal world
	storage   *ipc.Client
	fixed     fixed
	closers   []io.Closer
}

func (d *Device) newBoot(date time.Time) (*boot, error) {
	source, err := clock.Start(date, d.config.ManualClock)
	if err != nil {
		return nil, err
	}
	b := &boot{Device: d, clock: source, storage: d.endpoint.Client(storageAdminPort, ipc.Dialect{}, storagePatience)}
	b.launcher = &tee.Launcher{Bus: d.bus, Clock: source, Log: d.config.Log, InProcess: d.config.Rig != nil}
	b.own(source, b.storage)
	b.life, b.endLife = context.WithCancel(d.ctx)
	return b, nil
}

func (d *Device) powerOn(ctx context.Context, date time.Time) (*boot, error) {
	if d.currentIdentity().Lab {
		if err := d.finishRestore(); err != nil {
			return nil, err
		}
	}
	b, err := d.newBoot(date)
	if err != nil {
		return nil, err
	}
	if err := b.run(ctx); err != nil {
		b.powerOff()
		return nil, err
	}
	return b, nil
}

// run is the boot sequence. Processes load side by side, and start in order.
func (b *boot) run(ctx context.Context) error {
	if err := b.checkHostDir(); err != nil {
		return err
	}
	b.warmTPM()
	hardware := make(chan error, 1)
	hwkey, err := b.spawn(tee.Spec{App: hwkeyApp()})
	if err != nil {
		return err
	}
	go func() { hardware <- hwkey.Start(ctx, b.hwkeySettings()) }()
	storage, spawnErr := b.spawnStorage(ctx, false)
	var starts []func(context.Context) error
	if spawnErr == nil {
		starts, spawnErr = b.spawnBuiltIn()
	}
	if err := cmp.Or(<-hardware, spawnErr); err != nil {
		return err
	}
	if err := storage.Start(ctx, b.storageSettings(false)); err != nil {
		return err
	}
	if b.fixed, err = b.loadFixed(ctx); err != nil {
		return err
	}
	if err := together(ctx, starts); err != nil {
		return err
	}
	if !b.config.Bare {
		if err := b.bootKeyMint(ctx); err != nil {
			return err
		}
		if err := b.startHost(ctx); err != nil {
			return err
		}
	}
	if err := b.startOwnApps(ctx); err != nil {
		return err
	}
	return b.confirm()
}

// together runs steps side by side, and returns the error of the first that has one.
func together(ctx context.Context, steps []func(context.Context) error) error {
	var running sync.WaitGroup
	errs := make([]error, len(steps))
	for i, step := range steps {
		running.Go(func() { errs[i] = step(ctx) })
	}
	running.Wait()
	return cmp.Or(errs...)
}

// spawnBuiltIn returns the functions that start the apps.
func (b *boot) spawnBuiltIn() (starts []func(context.Context) error, _ error) {
	for _, app := range builtInApps(b.grantedTokenKey()) {
		spec := tee.Spec{App: app.App}
		if app.sharesSecret {
			spec.Restarted = b.agreeAgain
		}
		instance, err := b.spawn(spec)
		if err != nil {
			return nil, err
		}
		starts = append(starts, func(ctx context.Context) error { return instance.Start(ctx, app.settings(b)) })
	}
	return starts, nil
}

func (b *boot) spawn(spec tee.Spec) (*tee.Instance, error) {
	spec.RequireSandbox = b.config.RequireSandbox
	instance, err := b.launcher.Spawn(spec)
	if err != nil {
		return nil, err
	}
	b.own(instance)
	b.apps = append(b.apps, instance)
	b.noteOpen(spec.App.Ports...)
	return instance, nil
}

func (b *boot) noteOpen(ports ...ipc.Port) {
	for _, port := range ports {
		if port.NonSecure {
			b.openPorts = append(b.openPorts, port.Name)
		}
	}
}

// confirm records that the device is whole, and where its TPM and RPMB are now.
func (b *boot) confirm() error {
	stored, err := loadIdentity(b.disk)
	if err != nil {
		return err
	}
	id := b.currentIdentity()
	if stored != nil && stored.Phase == made && stored.TPM == id.TPM && stored.RPMBSocket == id.RPMBSocket {
		return nil
	}
	return b.update(func(id *identity) { id.Phase = made })
}

// own has powerOff close things, last first.
func (b *boot) own(closers ...io.Closer) { b.closers = append(b.closers, closers...) }

func (b *boot) powerOff() {
	b.endLife()
	b.unslow()
	for _, closer := range slices.Backward(b.closers) {
		closer.Close()
	}
}
