// Package statedir is a device's state directory: what is in it, device.json,
// the locks, and snapshots. docs/storage.md describes the formats.
//
// It runs in `swtee serve`, and reads no file's secrets.
package statedir

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"

	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// The names in a state directory.
const (
	IdentityFile = "device.json"
	ImageFile    = "rpmb.img"
	StorageDir   = "storage"
	StorageFile  = "storage/data"
	TPMDir       = "tpm"
	HostDir      = "host"
	SnapshotsDir = "snapshots"
	ClaimFile    = "cuttlefish-instance" // which Cuttlefish instance the device is the TEE of
	EventsFile   = "boot-events"         // what the firmware measured into the bound PCRs
	RunDir       = control.RunDir
)

const (
	discardHint    = "put it back from a copy, or give up the device with `swtee reset --discard`"
	notADeviceHint = "give the device a directory of its own with --state; if that is left from one, remove it yourself"
)

// firstPart returns a name in the directory that a device would take for its own.
func firstPart(fsys disk.FS) (string, error) {
	names, err := fsys.List(".")
	for _, name := range []string{ImageFile, StorageDir, TPMDir, HostDir, SnapshotsDir} {
		if slices.Contains(names, name) {
			return name, nil
		}
	}
	return "", err
}

// hasDeviceFiles tells the remains of a device from a directory that merely has
// a folder called host or storage.
func hasDeviceFiles(fsys disk.FS) bool {
	tpmFiles, _ := fsys.List(TPMDir)
	if slices.Contains(tpmFiles, string(tpm.Embedded)+".state") || slices.Contains(tpmFiles, string(tpm.Swtpm)+".state") {
		return true
	}
	file, err := fsys.Open(StorageFile)
	if err != nil {
		return false
	}
	file.Close()
	return true
}

// MakeHost makes the folder of Android's files.
func MakeHost(fsys disk.FS) error {
	if err := disk.MakeDir(fsys, HostDir); err != nil {
		return err
	}
	// Many ways of copying a directory would leave out an empty one.
	return disk.WriteFile(fsys, path.Join(HostDir, ".keep"), nil)
}

// CheckHost keeps a device whose users are lost from passing for one that has none.
func CheckHost(fsys disk.FS) error {
	_, err := fsys.List(HostDir)
	if errors.Is(err, fs.ErrNotExist) {
		return ipc.WithHint(errors.New(HostDir+"/ is missing"), "put it back from a copy, or erase the device with `swtee reset`")
	}
	return err
}

// RemoveUserData removes the files that do not outlive a factory reset.
func RemoveUserData(fsys disk.FS) error {
	for _, name := range []string{SnapshotsDir, HostDir, StorageDir} {
		if err := disk.Delete(fsys, name); err != nil {
			return err
		}
	}
	return nil
}

// CheckRemovable refuses a directory in which [RemoveDevice] would remove things
// that no device made. The error calls it dir.
func CheckRemovable(fsys disk.FS, dir string) error {
	if id, _ := LoadIdentity(fsys); id != nil || hasDeviceFiles(fsys) {
		return nil
	}
	if name, _ := firstPart(fsys); name != "" {
		return ipc.WithHint(fmt.Errorf("%q has %s, but no sign of a device", dir, name), notADeviceHint)
	}
	return nil
}

// RemoveDevice removes every file of a device, and no other.
func RemoveDevice(fsys disk.FS) error {
	// What marks the directory as a device's goes last, so that this can be run again.
	for _, name := range []string{ClaimFile, EventsFile, SnapshotsDir, HostDir, ImageFile, StorageDir, TPMDir, IdentityFile} {
		if err := errors.Join(fsys.Remove(name+disk.Temporary), disk.Delete(fsys, name)); err != nil {
			return err
		}
	}
	return nil
}
