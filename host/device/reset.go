package device

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/tpm"
)

// Reset is a factory reset of a device that is not running. Every user, key and
// file is destroyed, the anchor's index is freed, and the policies and the anchor
// can be chosen again. The root secret and its PCRs, the RPMB key and write
// counter, and being a lab device outlive it.
func Reset(ctx context.Context, config Config) error {
	if stored, err := loadIdentity(config.disk()); errors.Is(err, fs.ErrNotExist) || err == nil && stored == nil {
		return &ipc.Error{Cause: fmt.Sprintf("there is no device in %q", config.Dir), Remedy: "name its directory with --state"}
	}
	d, err := open(ctx, config)
	if err != nil {
		return err
	}
	defer d.Close()
	if err := d.erase(ctx); errors.Is(err, tpm.ErrOwnerPassword) {
		return err
	} else if err != nil {
		return &ipc.Error{Cause: err.Error(), Remedy: "a reset needs the device's TPM and RPMB; without them, use `swtee reset --discard`"}
	}
	for _, name := range []string{snapshotsDir, hostDir, storageDir} {
		if err := disk.Delete(d.disk, name); err != nil {
			return err
		}
	}
	// Not before storage has let go of it, and not after it is forgotten.
	if err := freeAnchor(ctx, d.currentIdentity(), config); err != nil {
		return err
	}
	return d.update(func(id *identity) { id.Phase, id.Anchor = making, nil })
}

// erase boots just far enough to wipe secure storage.
func (d *Device) erase(ctx context.Context) error {
	b, err := d.newBoot(time.Now())
	if err != nil {
		return err
	}
	defer b.powerOff()
	hwkey, err := b.spawn(tee.Spec{App: hwkeyApp()})
	if err == nil {
		err = hwkey.Start(ctx, b.hwkeySettings())
	}
	if err != nil {
		return err
	}
	storage, err := b.spawnStorage(ctx, true)
	if err != nil {
		return err
	}
	return storage.Start(ctx, b.storageSettings(true))
}

// Discard removes the device in config.Dir altogether, whatever state it is in.
// Other files there are left alone, and a directory with no sign of a device is
// refused. An outside RPMB device is useless afterwards,
// since its key cannot be changed. If the TPM is out of reach, an anchor's index
// stays behind and is logged.
func Discard(ctx context.Context, config Config) error {
	dir := config.Dir
	lock, err := lockDir(ctx, dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	fsys := disk.Dir(dir)
	if id, _ := loadIdentity(fsys); id == nil && !hasDeviceFiles(fsys) {
		if name, _ := firstPart(fsys); name != "" {
			return &ipc.Error{Cause: fmt.Sprintf("%q has %s, but no sign of a device", dir, name), Remedy: notADeviceHint}
		}
	}
	if err := discardAnchor(ctx, config); err != nil {
		return err
	}
	removeSockets(dir)
	// What marks the directory as a device's goes last, so that this can be run again.
	for _, name := range []string{snapshotsDir, hostDir, imageFile, storageDir, tpmDir, identityFile} {
		if err := errors.Join(fsys.Remove(name+disk.Temporary), disk.Delete(fsys, name)); err != nil {
			return err
		}
	}
	return nil
}
