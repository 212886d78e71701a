package device

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/swtee/swtee/apps/hwkey"
	"github.com/swtee/swtee/apps/storage"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
)

// This file boots a stopped device just far enough to work on it: hwkey, and
// storage for one job at a time.

// openStopped takes a device that exists and is not running, with its drivers
// ready and its power off.
func openStopped(ctx context.Context, config Config) (*machine, error) {
	stored, err := statedir.LoadIdentity(config.disk())
	if errors.Is(err, fs.ErrNotExist) || err == nil && stored == nil {
		return nil, noDevice(config)
	}
	m, err := openMachine(ctx, config)
	if err != nil {
		return nil, err
	}
	if err := m.serveBoard(); err != nil {
		m.close()
		return nil, err
	}
	return m, nil
}

func noDevice(config Config) error {
	return ipc.WithHint(fmt.Errorf("there is no device in %q", config.Dir), "name its directory with --state")
}

// serveBoard opens the drivers' ports on a machine that will not be rebooted.
func (m *machine) serveBoard() error {
	return m.board.Serve(m.platform, m.faults.struck, func() error { return errOff })
}

// A runningHwkey is hwkey with its port for the platform open.
type runningHwkey struct {
	*ipc.Client
	boot *boot
}

// A hwkeyAccess says whether hwkey may store a change to the binding.
type hwkeyAccess bool

const (
	readOnly  hwkeyAccess = true
	readWrite hwkeyAccess = false
)

// withHwkeyBeside runs a read-only hwkey for a state directory that someone holds already.
func withHwkeyBeside(ctx context.Context, config Config, use func(*machine, *runningHwkey) error) error {
	m, err := openBeside(config)
	if err != nil {
		return err
	}
	defer m.close()
	if err := m.serveBoard(); err != nil {
		return err
	}
	keys, err := startHwkey(ctx, m, readOnly)
	if err != nil {
		return err
	}
	defer keys.stop()
	return use(m, keys)
}

func startHwkey(ctx context.Context, m *machine, access hwkeyAccess) (*runningHwkey, error) {
	b, err := newBoot(m, time.Now())
	if err != nil {
		return nil, err
	}
	instance, err := b.apps.spawn(tee.Spec{App: hwkey.App()})
	if err != nil {
		b.powerOff()
		return nil, err
	}
	settings := hwkeySettings(m.config, m.identity.Get())
	settings.Stopped, settings.ReadOnly = true, access == readOnly
	if err := instance.Start(ctx, settings); err != nil {
		b.powerOff()
		return nil, nameChanges(ctx, m, err)
	}
	return &runningHwkey{m.platform.Client(boardwire.BindingPort, ipc.Dialect{}, tpmTimeout), b}, nil
}

func (k *runningHwkey) stop() {
	k.Close()
	k.boot.powerOff()
}

// withStorage runs use while storage is up for a job. hwkey must be running. If
// erasing, the tamper-detect file may be missing.
func withStorage(ctx context.Context, m *machine, job storage.Job, erasing bool, use func(*boot) error) error {
	b, err := newBoot(m, time.Now())
	if err != nil {
		return err
	}
	defer b.powerOff()
	instance, err := b.spawnStorage(ctx, m, erasing)
	if err != nil {
		return err
	}
	settings := storageSettings(m.config, m.identity.Get())
	settings.Job = job
	if err := instance.Start(ctx, settings); err != nil {
		return err
	}
	return use(b)
}

// inspectStorage returns the error that would stop a boot in storage, and changes
// nothing.
func inspectStorage(ctx context.Context, m *machine, erasing bool) (standing securestorage.Standing, _ error) {
	err := withStorage(ctx, m, storage.Inspect, erasing, func(b *boot) error {
		found, err := ipc.Call(ctx, b.storageAdmin, boardwire.InspectRequest{})
		if err != nil {
			return err
		}
		standing = found.Standing
		if found.Problem != nil {
			return found.Problem
		}
		return nil
	})
	return standing, err
}

// openBinding takes a stopped device, and has hwkey open its root secret.
func openBinding(ctx context.Context, config Config) (*machine, *runningHwkey, error) {
	if stored, _ := statedir.LoadIdentity(config.disk()); stored != nil && stored.Unbound() {
		return nil, nil, ipc.WithHint(errors.New("the device has not met its TPM yet"), "start it once with `swtee serve`")
	}
	m, err := openStopped(ctx, config)
	if err != nil {
		return nil, nil, err
	}
	keys, err := startHwkey(ctx, m, readWrite)
	if err != nil {
		m.close()
		return nil, nil, err
	}
	return m, keys, nil
}

// checkNewest refuses an old copy of the device. One that is being made has no
// storage to ask yet.
func checkNewest(ctx context.Context, m *machine) (none securestorage.Standing, _ error) {
	if m.identity.Get().Phase == statedir.Making {
		return none, nil
	}
	if err := prepareFiles(m); err != nil {
		return none, err
	}
	return inspectStorage(ctx, m, false)
}

// recordBinding has storage note the binding, so that it refuses an earlier one.
func recordBinding(ctx context.Context, m *machine) error {
	if m.identity.Get().Phase == statedir.Making {
		return nil
	}
	return withStorage(ctx, m, storage.Serve, false, func(*boot) error { return catchUpStorage(ctx, m) })
}
