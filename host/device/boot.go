package device

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/swtee/swtee/apps/hwkey"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/clock"
)

// storageTimeout is how long the platform waits for storage. It outlasts one
// exchange with a silent RPMB device, so that the status can name that as the cause.
const storageTimeout = 6 * time.Second

// A boot is everything that lasts from power on to power off.
type boot struct {
	life    context.Context // ends when the power is about to go
	endLife context.CancelFunc

	clock        *clock.Source
	apps         *appSet
	init         *androidInit
	android      *android
	guest        guestLink
	storageAdmin *ipc.Client
	storageFiles []disk.File
	fixed        fixed
	stopWarmTPM  func()
	confirming   sync.Mutex // the bus has room for one endpoint of a name
}

func (b *boot) isOn() bool { return b.life.Err() == nil }

func newBoot(m *machine, date time.Time) (*boot, error) {
	source, err := clock.Start(date, m.config.ManualClock)
	if err != nil {
		return nil, err
	}
	log := m.config.Log
	launcher := &tee.Launcher{Bus: m.bus, Clock: source, Log: log, InProcess: m.config.Rig != nil, RequireSandbox: m.config.RequireSandbox}
	b := &boot{
		clock:        source,
		apps:         &appSet{launcher: launcher},
		init:         &androidInit{bus: m.bus, settings: m.config.Settings, bare: m.config.Bare, log: log},
		android:      newAndroid(m, source),
		guest:        guestLink{m.config.Guest, m.bus},
		storageAdmin: m.platform.Client(boardwire.StorageAdminPort, ipc.Dialect{}, storageTimeout),
		stopWarmTPM:  func() {},
	}
	b.life, b.endLife = context.WithCancel(m.life)
	return b, nil
}

// powerOn boots a machine.
func powerOn(ctx context.Context, m *machine, date time.Time) (*boot, error) {
	// A simulated TPM finds its state by name.
	if err := m.dir.Check(); err != nil {
		return nil, err
	}
	if err := prepareFiles(m); err != nil {
		return nil, err
	}
	b, err := newBoot(m, date)
	if err != nil {
		return nil, err
	}
	if err := b.run(ctx, m); err != nil {
		b.powerOff()
		return nil, err
	}
	return b, nil
}

// prepareFiles finishes a restore, and makes or checks the folder of Android's files.
func prepareFiles(m *machine) error {
	id := m.identity.Get()
	if id.Lab {
		if err := finishRestore(m); err != nil {
			return err
		}
	}
	if id.Phase == statedir.Making {
		return statedir.MakeHost(m.disk)
	}
	return statedir.CheckHost(m.disk)
}

func finishRestore(m *machine) error {
	name, err := statedir.PendingRestore(m.disk)
	if err != nil || name == "" {
		return err
	}
	snapshot, err := m.snapshot(name)
	if err != nil {
		return err
	}
	return snapshot.FinishRestore()
}

// run is the boot sequence.
func (b *boot) run(ctx context.Context, m *machine) error {
	if err := b.startSecureWorld(ctx, m); err != nil {
		return err
	}
	if !m.config.Bare {
		if err := b.init.bootKeyMint(ctx); err != nil {
			return err
		}
		if err := b.android.start(ctx, m.config.Settings, b.fixed); err != nil {
			return err
		}
	}
	for _, app := range ownApps(m.config.Settings, m.config.Rig) {
		if err := startOwnApp(ctx, b.apps, app); err != nil {
			return err
		}
	}
	if err := catchUpStorage(ctx, m); err != nil {
		return err
	}
	// This also records where the TPM and the RPMB device are now.
	if err := m.identity.Update(func(id *statedir.Identity) { id.Phase = statedir.Made }); err != nil {
		return err
	}
	return b.guest.connect(ctx)
}

// startSecureWorld starts hwkey, then storage, then the other built-in apps.
// Their processes load side by side, while the TPM is at work.
func (b *boot) startSecureWorld(ctx context.Context, m *machine) error {
	keySettings := hwkeySettings(m.config, m.identity.Get())
	if keySettings.Root == nil {
		b.stopWarmTPM = m.board.WarmTPM(b.life)
	}
	keys, err := b.apps.spawn(tee.Spec{App: hwkey.App()})
	if err != nil {
		return err
	}
	keysStarted := make(chan error, 1)
	go func() { keysStarted <- keys.Start(ctx, keySettings) }()
	storage, others, spawnErr := b.spawnStorageAndOthers(ctx, m)
	if err := cmp.Or(<-keysStarted, spawnErr); err != nil {
		return nameChanges(ctx, m, err)
	}

	if err := storage.Start(ctx, storageSettings(m.config, m.identity.Get())); err != nil {
		return err
	}
	files := securestorage.NewClient(m.platform)
	defer files.Close()
	b.fixed, err = loadFixed(ctx, files, m.config.Settings, m.identity.Get().Phase == statedir.Making)
	if err != nil {
		return err
	}
	return startConcurrently(ctx, others, b.fixed)
}

// A spawnedApp is a built-in app whose process is waiting for its settings.
type spawnedApp struct {
	instance *tee.Instance
	settings func(fixed) any
}

func (b *boot) spawnStorageAndOthers(ctx context.Context, m *machine) (storage *tee.Instance, others []spawnedApp, err error) {
	if storage, err = b.spawnStorage(ctx, m, false); err != nil {
		return nil, nil, err
	}
	for _, builtIn := range builtInApps(m.config.Settings, m.config.Guest != nil) {
		spec := tee.Spec{App: builtIn.app}
		if builtIn.sharesSecret {
			spec.Restarted = b.init.agreeAgain
		}
		instance, err := b.apps.spawn(spec)
		if err != nil {
			return nil, nil, err
		}
		others = append(others, spawnedApp{instance, builtIn.settings})
	}
	return storage, others, nil
}

func (b *boot) spawnStorage(ctx context.Context, m *machine, erasing bool) (_ *tee.Instance, err error) {
	if b.storageFiles, err = openStorageFiles(ctx, m, erasing); err != nil {
		return nil, err
	}
	return b.apps.spawn(storageSpec(m.config, b.storageFiles))
}

// startConcurrently returns the error of the first app that has one.
func startConcurrently(ctx context.Context, apps []spawnedApp, f fixed) error {
	var starting sync.WaitGroup
	errs := make([]error, len(apps))
	for i, app := range apps {
		starting.Go(func() { errs[i] = app.instance.Start(ctx, app.settings(f)) })
	}
	starting.Wait()
	return cmp.Or(errs...)
}

// openPorts returns the ports that admit the normal world.
func (b *boot) openPorts() []string {
	return normalWorldPorts(slices.Concat(b.apps.ports, b.android.ports))
}

func (b *boot) powerOff() {
	b.endLife()
	b.guest.disconnect()
	b.apps.unslow()
	b.android.close()
	b.apps.close()
	for _, file := range b.storageFiles {
		file.Close()
	}
	b.stopWarmTPM()
	b.storageAdmin.Close()
	b.clock.Close()
}
