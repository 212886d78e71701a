package device

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

const (
	snapshotsDir    = "snapshots"
	snapshotVersion = 1
	maxSnapshots    = 100
	// restoringFile names the snapshot that is being put back, so that a boot
	// after a power cut finishes the job.
	restoringFile = snapshotsDir + "/.restoring"
)

// A snapshot is a directory of copies, and a file beside it that is written last
// and holds their digest.
func snapshotPaths(name string) (dir, digestFile string) {
	return path.Join(snapshotsDir, name), path.Join(snapshotsDir, "."+name+".sum")
}

// draftPath is where the copies are made.
func draftPath(name string) string { return path.Join(snapshotsDir, "."+name+".new") }

type snapshotRequest struct{ Name string }

func (snapshotRequest) Op() ipc.Op[done] { return ipc.Op[done]{Code: 7, Name: "snapshot"} }

type restoreRequest struct{ Name string }

func (restoreRequest) Op() ipc.Op[done] { return ipc.Op[done]{Code: 8, Name: "restore"} }

// Snapshot saves a lab device's users, keys and counts under a name, replacing
// any snapshot of that name. The device runs on undisturbed.
func (c *Client) Snapshot(ctx context.Context, name string) error {
	return c.do(ctx, snapshotRequest{name})
}

// Restore reboots a lab device into a snapshot.
func (c *Client) Restore(ctx context.Context, name string) error {
	return c.reboot(ctx, restoreRequest{name})
}

func (d *Device) checkSnapshot(name string) error {
	if !regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`).MatchString(name) {
		return &ipc.Error{Cause: fmt.Sprintf("%.80q cannot name a snapshot", name), Remedy: "use up to 64 letters, digits, dots, dashes and underscores"}
	}
	if d.outside != nil || d.currentIdentity().Anchor != nil {
		return &ipc.Error{
			Cause:  "a device with an outside RPMB or a TPM anchor cannot be put back in time",
			Remedy: "make a lab device without --rpmb and --anchor",
		}
	}
	return nil
}

// snapshot commits by writing the digest, so the earlier snapshot of that name
// stands until the new one is whole.
func (d *Device) snapshot(_ context.Context, r snapshotRequest) (done, error) {
	if err := d.checkSnapshot(r.Name); err != nil {
		return done{}, err
	}
	d.power.Lock()
	defer d.power.Unlock()
	if names, _ := d.disk.List(snapshotsDir); len(names) >= 2*maxSnapshots && !slices.Contains(names, r.Name) {
		return done{}, &ipc.Error{Cause: fmt.Sprintf("there are %d snapshots already", maxSnapshots), Remedy: "use one of their names again"}
	}
	if err := errors.Join(disk.MakeDir(d.disk, snapshotsDir), d.settleSnapshot(r.Name)); err != nil {
		return done{}, err
	}
	_, digestFile := snapshotPaths(r.Name)
	digest, err := copyAtOneInstant(d.disk, draftPath(r.Name))
	if err == nil {
		err = disk.Save(d.disk, digestFile, snapshotVersion, digest)
	}
	return done{}, cmp.Or(err, d.settleSnapshot(r.Name))
}

// settleSnapshot moves a draft into place if it was committed, and else removes it.
func (d *Device) settleSnapshot(name string) error {
	draft := draftPath(name)
	if _, err := d.disk.List(draft); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	dir, digestFile := snapshotPaths(name)
	var want [sha256.Size]byte
	if got, err := digestState(d.disk, draft); err != nil || disk.Load(d.disk, digestFile, snapshotVersion, &want) != nil || got != want {
		return disk.Delete(d.disk, draft)
	}
	if err := disk.Delete(d.disk, dir); err != nil {
		return err
	}
	return errors.Join(d.disk.Rename(draft, dir), d.disk.SyncDir(snapshotsDir))
}

func (d *Device) restore(_ context.Context, r restoreRequest) (done, error) {
	if err := d.checkSnapshot(r.Name); err != nil {
		return done{}, err
	}
	d.power.Lock()
	err := cmp.Or(d.settleSnapshot(r.Name), d.verifySnapshot(r.Name))
	d.power.Unlock()
	if err != nil {
		return done{}, err
	}
	return done{}, d.reboot(func() error {
		if err := d.verifySnapshot(r.Name); err != nil { // it may have been replaced meanwhile
			return err
		}
		return disk.Save(d.disk, restoringFile, snapshotVersion, r.Name)
	})
}

func (d *Device) verifySnapshot(name string) error {
	dir, digestFile := snapshotPaths(name)
	var want [sha256.Size]byte
	err := disk.Load(d.disk, digestFile, snapshotVersion, &want)
	if errors.Is(err, fs.ErrNotExist) {
		return &ipc.Error{Cause: "there is no snapshot called " + name, Remedy: "take one with `swtee lab snapshot`"}
	} else if err != nil {
		return err
	}
	if got, err := digestState(d.disk, dir); err != nil || got != want {
		return &ipc.Error{Cause: "the snapshot " + name + " is damaged", Remedy: "take it again"}
	}
	return nil
}

// finishRestore runs before each boot of a lab device.
func (d *Device) finishRestore() error {
	var name string
	if err := disk.Load(d.disk, restoringFile, snapshotVersion, &name); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err = cmp.Or(err, d.checkSnapshot(name)); err != nil {
		return err
	}
	if err := d.verifySnapshot(name); err != nil {
		return err
	}
	dir, _ := snapshotPaths(name)
	if err := errors.Join(disk.Delete(d.disk, hostDir), copyState(d.disk, dir, ".")); err != nil {
		return err
	}
	return disk.Delete(d.disk, restoringFile)
}
