package device

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/swtee/swtee/apps/gatekeeper"
	"github.com/swtee/swtee/apps/keymint"
	"github.com/swtee/swtee/apps/weaver"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/clock"
)

// RunApp returns at once, unless a device started this process to run one of
// its built-in apps. Then it runs that app, and never returns.
func RunApp() {
	if tee.Launched() {
		tee.Main(hwkeyApp(), storageApp(nil), keymint.App(), gatekeeper.App(), weaver.App())
	}
}

// A boot is everything that lasts from power on to power off.
type boot struct {
	*Device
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
	b := &boot{Device: d, clock: source, storage: d.endpoint.Client(storageAdminPort, ipc.Dialect{}, 0)}
	b.launcher = &tee.Launcher{Bus: d.bus, Clock: source, Log: d.config.Log, InProcess: d.config.Rig != nil}
	b.own(source, b.storage)
	return b, nil
}

func (d *Device) powerOn(ctx context.Context, date time.Time) (*boot, error) {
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
	hardware := make(chan error, 1)
	hwkey, err := b.spawn(tee.Spec{App: hwkeyApp()})
	if err != nil {
		return err
	}
	go func() { hardware <- hwkey.Start(ctx, b.hwkeySettings()) }()
	apps, spawnErr := b.spawnApps(ctx)
	if err := <-hardware; err != nil {
		return err
	}
	if spawnErr != nil {
		return spawnErr
	}
	if err := apps.storage.Start(ctx, b.storageSettings(false)); err != nil {
		return err
	}
	if b.fixed, err = b.loadFixed(ctx); err != nil {
		return err
	}
	for _, app := range []struct {
		*tee.Instance
		settings any
	}{
		{apps.keymint, keymint.Settings{}},
		{apps.gatekeeper, gatekeeper.Settings{Policy: b.fixed.Gatekeeper}},
		{apps.weaver, weaver.Settings{Policy: b.fixed.Weaver}},
	} {
		if err := app.Start(ctx, app.settings); err != nil {
			return err
		}
	}
	if !b.config.Bare {
		if err := b.startHost(ctx); err != nil {
			return err
		}
	}
	return b.confirm()
}

type builtIn struct{ storage, keymint, gatekeeper, weaver *tee.Instance }

func (b *boot) spawnApps(ctx context.Context) (apps builtIn, err error) {
	if apps.storage, err = b.spawnStorage(ctx, false); err != nil {
		return apps, err
	}
	for _, app := range []struct {
		instance **tee.Instance
		spec     tee.Spec
	}{
		{&apps.keymint, tee.Spec{App: keymint.App(gatekeeper.App().UUID)}},
		{&apps.gatekeeper, tee.Spec{App: gatekeeper.App()}},
		{&apps.weaver, tee.Spec{App: weaver.App()}},
	} {
		if *app.instance, err = b.spawn(app.spec); err != nil {
			return apps, err
		}
	}
	return apps, nil
}

func (b *boot) spawn(spec tee.Spec) (*tee.Instance, error) {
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
	for _, closer := range slices.Backward(b.closers) {
		closer.Close()
	}
}
