package device

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/swtee/swtee/host/internal/disk"
	"github.com/swtee/swtee/ipc"
)

const (
	snapshotsDir    = "snapshots"
	snapshotVersion = 1
	maxSnapshots    = 100
	// restoringFile names the snapshot that is being put back, so that a boot
	// after a power cut finishes the job.
	restoringFile = snapshotsDir + "/.restoring"
	// copyAttempts is how often a copy is tried while the device keeps writing.
	copyAttempts = 20
)

// A snapshot is a directory of copies, and a file beside it that is written last
// and holds their digest.
func snapshotPaths(name string) (dir, digestFile string) {
	return path.Join(snapshotsDir, name), path.Join(snapshotsDir, "."+name+".sum")
}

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
	return c.do(ctx, restoreRequest{name})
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

// snapshot copies the files, and then finds them unchanged. They are then as they
// all were at one instant, which is as good as what a power cut leaves.
func (d *Device) snapshot(_ context.Context, r snapshotRequest) (done, error) {
	if err := d.checkSnapshot(r.Name); err != nil {
		return done{}, err
	}
	d.power.Lock()
	defer d.power.Unlock()
	dir, digestFile := snapshotPaths(r.Name)
	if names, _ := d.disk.List(snapshotsDir); len(names) >= 2*maxSnapshots && !slices.Contains(names, r.Name) {
		return done{}, &ipc.Error{Cause: fmt.Sprintf("there are %d snapshots already", maxSnapshots), Remedy: "use one of their names again"}
	}
	if err := errors.Join(disk.MakeDir(d.disk, snapshotsDir), disk.Delete(d.disk, digestFile)); err != nil {
		return done{}, err
	}
	for range copyAttempts {
		if err := errors.Join(disk.Delete(d.disk, dir), disk.MakeDir(d.disk, dir)); err != nil {
			return done{}, err
		}
		if err := copyState(d.disk, ".", dir); err != nil {
			return done{}, err
		}
		copied, err := digestState(d.disk, dir)
		if err != nil {
			return done{}, err
		}
		if live, err := digestState(d.disk, "."); err == nil && live == copied {
			return done{}, disk.Save(d.disk, digestFile, snapshotVersion, copied)
		}
	}
	return done{}, &ipc.Error{Cause: "the device kept writing during the snapshot", Remedy: "pause its clients and try again"}
}

func (d *Device) restore(_ context.Context, r restoreRequest) (done, error) {
	if err := d.checkSnapshot(r.Name); err != nil {
		return done{}, err
	}
	if err := d.verifySnapshot(r.Name); err != nil {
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

// walkState visits what a snapshot holds, in order. A directory has no content.
func walkState(fsys disk.FS, root string, visit func(name string, content io.Reader) error) error {
	var walk func(name string) error
	walk = func(name string) error {
		if children, err := fsys.List(path.Join(root, name)); err == nil {
			err = visit(name, nil)
			for _, child := range children {
				if err == nil && !strings.HasSuffix(child, disk.Temporary) {
					err = walk(path.Join(name, child))
				}
			}
			return err
		}
		file, err := fsys.Open(path.Join(root, name))
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		} else if err != nil {
			return err
		}
		defer file.Close()
		return visit(name, io.NewSectionReader(file, 0, 1<<62))
	}
	return cmp.Or(walk(imageFile), walk(storageDir), walk(hostDir))
}

func copyState(fsys disk.FS, from, to string) error {
	return walkState(fsys, from, func(name string, content io.Reader) error {
		if content == nil {
			return disk.MakeDir(fsys, path.Join(to, name))
		}
		return disk.Replace(fsys, path.Join(to, name), func(file disk.File) error {
			_, err := io.CopyBuffer(io.NewOffsetWriter(file, 0), content, make([]byte, 1<<20))
			return err
		})
	})
}

func digestState(fsys disk.FS, root string) ([sha256.Size]byte, error) {
	digest := sha256.New()
	err := walkState(fsys, root, func(name string, content io.Reader) (err error) {
		var size int64
		if content != nil {
			size, err = io.Copy(digest, content)
		}
		fmt.Fprintf(digest, "%q %d\n", name, size)
		return err
	})
	return [sha256.Size]byte(digest.Sum(nil)), err
}
