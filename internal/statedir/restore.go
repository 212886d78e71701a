package statedir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

// A restore has three steps. Only the first needs room on the disk, and the device
// may still be running then, so a full disk costs it nothing.
const (
	// stagingDir has copies of those of a snapshot's files that the device's differ from.
	stagingDir = SnapshotsDir + "/.staged"
	// restoringFile names the snapshot that is being put back, so that a boot
	// after a power cut finishes the job.
	restoringFile = SnapshotsDir + "/.restoring"
	// slackFile holds the room for restoringFile, new folders, and files that change meanwhile.
	slackFile = stagingDir + "/slack"
	slackSize = 64 << 10
)

// StageRestore checks the snapshot, and takes the room that putting it back needs.
func (s Snapshot) StageRestore() error {
	err := s.stage()
	if err == nil {
		return nil
	}
	_ = dropStaged(s.fsys) // gives a full disk its space back; the next boot tries again
	if disk.IsFull(err) {
		return ipc.WithHint(fmt.Errorf("the device is as it was, since there is no room to restore %s: %w", s.name, err), "make room on the disk, and restore again")
	}
	return err
}

func (s Snapshot) stage() error {
	if err := s.settleDraft(); err != nil {
		return err
	}
	if _, err := s.fsys.List(s.dir()); err != nil {
		return s.verify(s.dir())
	}
	if err := errors.Join(dropStaged(s.fsys), disk.MakeDir(s.fsys, stagingDir)); err != nil {
		return err
	}
	if err := disk.WriteFile(s.fsys, slackFile, make([]byte, slackSize)); err != nil {
		return err
	}
	sum, err := copyChanges(s.fsys, s.dir(), stagingDir)
	if err != nil {
		return err
	}
	return s.checkDigest(sum)
}

func dropStaged(fsys disk.FS) error {
	if _, err := fsys.List(stagingDir); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return disk.Delete(fsys, stagingDir)
}

// BeginRestore commits a device whose power is off to the snapshot that is staged.
// [Snapshot.FinishRestore] puts the files in place.
func (s Snapshot) BeginRestore() error {
	if err := s.fsys.Remove(slackFile); err != nil {
		return err
	}
	return disk.Save(s.fsys, restoringFile, snapshotVersion, s.name)
}

// CheckRestoreVersion refuses a restore that a later release has begun.
func CheckRestoreVersion(fsys disk.FS) error {
	return disk.CheckVersion(fsys, restoringFile, snapshotVersion)
}

// PendingRestore returns the snapshot to which the device is committed. If there is
// none, it removes what may be staged for one.
func PendingRestore(fsys disk.FS) (name string, err error) {
	err = disk.Load(fsys, restoringFile, snapshotVersion, &name)
	if errors.Is(err, fs.ErrNotExist) {
		return "", dropStaged(fsys)
	}
	return name, err
}

// FinishRestore puts the snapshot's files in place. It can be run again after a
// power cut.
func (s Snapshot) FinishRestore() error {
	if err := s.verify(s.dir()); err != nil {
		return ipc.WithHint(fmt.Errorf("a restore was cut short, and cannot be finished: %w", err), fmt.Sprintf(
			"put back %s and %s; failing that, remove %s to start the device half restored, which may lock out a user", s.dir(), s.digestFile(), restoringFile))
	}
	if err := s.putInPlace(); err != nil {
		return ipc.WithHint(fmt.Errorf("the restore of %s is not finished: %w", s.name, err), "mend that, and start the device: it carries on from there")
	}
	return errors.Join(disk.Delete(s.fsys, restoringFile), dropStaged(s.fsys))
}

func (s Snapshot) putInPlace() error {
	if err := prune(s.fsys, s.dir(), HostDir); err != nil {
		return err
	}
	var folders []string
	err := walkState(s.fsys, s.dir(), func(name string, content io.Reader) error {
		if content != nil {
			return s.putFile(name, content)
		}
		folders = append(folders, name)
		return disk.MakeDir(s.fsys, name)
	})
	for _, folder := range append(folders, ".") {
		err = errors.Join(err, s.fsys.SyncDir(folder))
	}
	return err
}

// putFile has to write only a file that the device changed after the staging.
func (s Snapshot) putFile(name string, content io.Reader) error {
	err := s.fsys.Rename(path.Join(stagingDir, name), name)
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	data, err := io.ReadAll(content)
	if err != nil || holds(s.fsys, name, data) {
		return err
	}
	return disk.WriteFile(s.fsys, name, data)
}
