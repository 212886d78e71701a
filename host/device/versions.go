package device

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/locksvc"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/securestorage"
)

// checkVersions refuses a later release's directory before the TPM or storage has
// written to it. It leaves any other fault for the boot to report.
func checkVersions(fsys disk.FS) error {
	return cmp.Or(
		checkImageVersion(fsys),
		checkStorageVersion(fsys),
		statedir.CheckRestoreVersion(fsys),
		disk.CheckVersion(fsys, lastStartFile, lastStartVersion),
		locksvc.CheckVersions(service.Folder{Disk: fsys, Path: path.Join(statedir.HostDir, calls.LockSettings)}),
	)
}

func checkImageVersion(fsys disk.FS) error {
	const headerPage = 4096
	file, err := fsys.Open(statedir.ImageFile)
	if err != nil {
		return nil
	}
	defer file.Close()
	if _, err := rpmb.Inspect(io.NewSectionReader(file, 0, headerPage)); errors.Is(err, rpmb.ErrNewerFormat) {
		return fmt.Errorf("%s: %w", statedir.ImageFile, err)
	}
	return nil
}

func checkStorageVersion(fsys disk.FS) error {
	file, err := fsys.Open(statedir.StorageFile)
	if err != nil {
		return nil
	}
	defer file.Close()
	if err := securestorage.CheckHostFile(file); errors.Is(err, ipc.ErrNewerFormat) {
		return err
	}
	return nil
}
