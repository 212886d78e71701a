package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/swtee/swtee/apps/hwkey"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/tpm"
)

// Reset is a factory reset of a device that is not running. Every user, key and
// file is destroyed, the anchor's index is freed, and the policies and the anchor
// can be chosen again. The root secret and its PCRs, the RPMB key and write
// counter, and being a lab device outlive it.
func Reset(ctx context.Context, config Config) error {
	m, err := openStopped(ctx, config)
	if err != nil {
		return err
	}
	defer m.close()
	err = eraseStorage(ctx, m)
	if errors.Is(err, tpm.ErrOwnerPassword) {
		return err
	}
	if err != nil {
		return &ipc.Error{Cause: err.Error(), Remedy: "a reset needs the device's TPM and RPMB; without them, use `swtee reset --discard`"}
	}
	if err := statedir.RemoveUserData(m.disk); err != nil {
		return err
	}
	// Not before storage has let go of it, and not after it is forgotten.
	if err := freeAnchor(ctx, m.identity.Get(), config); err != nil {
		return err
	}
	return m.identity.Update(func(id *statedir.Identity) { id.Phase, id.Anchor = statedir.Making, nil })
}

// openStopped takes a device that exists and is not running, with its drivers
// ready and its power off.
func openStopped(ctx context.Context, config Config) (*machine, error) {
	stored, err := statedir.LoadIdentity(config.disk())
	if errors.Is(err, fs.ErrNotExist) || err == nil && stored == nil {
		return nil, &ipc.Error{Cause: fmt.Sprintf("there is no device in %q", config.Dir), Remedy: "name its directory with --state"}
	}
	m, err := openMachine(ctx, config)
	if err != nil {
		return nil, err
	}
	if err := m.board.Serve(m.platform, func() error { return errOff }); err != nil {
		m.close()
		return nil, err
	}
	return m, nil
}

// eraseStorage boots just far enough to wipe secure storage.
func eraseStorage(ctx context.Context, m *machine) error {
	b, err := newBoot(m, time.Now())
	if err != nil {
		return err
	}
	defer b.powerOff()
	keys, err := b.apps.spawn(tee.Spec{App: hwkey.App()})
	if err != nil {
		return err
	}
	if err := keys.Start(ctx, hwkeySettings(m.config, m.identity.Get())); err != nil {
		return err
	}
	storage, err := b.spawnStorage(ctx, m, true)
	if err != nil {
		return err
	}
	settings := storageSettings(m.config, m.identity.Get())
	settings.Erase = true
	return storage.Start(ctx, settings)
}

// Discard removes the device in config.Dir altogether, whatever state it is in.
// Other files there are left alone, and a directory with no sign of a device is
// refused. An outside RPMB device is useless afterwards,
// since its key cannot be changed. If the TPM is out of reach, an anchor's index
// stays behind and is logged.
func Discard(ctx context.Context, config Config) error {
	dir, err := lockDir(ctx, config.Dir)
	if err != nil {
		return err
	}
	defer dir.Close()
	fsys := dir.FS()
	if err := statedir.CheckRemovable(fsys, config.Dir); err != nil {
		return err
	}
	if err := discardAnchor(ctx, config); err != nil {
		return err
	}
	statedir.RemoveSockets(config.Dir)
	return statedir.RemoveDevice(fsys)
}

func freeAnchor(ctx context.Context, id statedir.Identity, config Config) error {
	if id.Anchor == nil {
		return nil
	}
	conn, err := tpm.Open(ctx, cmp.Or(config.TPM, id.TPM), tpm.OpenOptions{Guard: config.TPMGuard})
	if err != nil {
		return err
	}
	defer conn.Close()
	return id.Anchor.Free(conn, config.OwnerPassword)
}

// discardAnchor frees the index if it can. It fails only where running the
// command again would help.
func discardAnchor(ctx context.Context, config Config) error {
	id, _ := statedir.LoadIdentity(config.disk()) // a damaged one names no index
	if id == nil {
		return nil
	}
	err := freeAnchor(ctx, *id, config)
	if err == nil || ctx.Err() != nil || errors.Is(err, tpm.ErrOwnerPassword) {
		return err
	}
	if config.Log != nil {
		config.Log.Warn("the anchor stays in the TPM", "cause", err, "remedy", fmt.Sprintf("tpm2_nvundefine %#x", id.Anchor.Index))
	}
	return nil
}
