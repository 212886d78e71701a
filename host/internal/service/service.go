// Package service is what each of Android's services is given to run on.
package service

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"path"
	"strings"
	"time"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// A Clock is the device's secure clock, and the calendar that follows it.
type Clock interface {
	throttle.Clock
	Date() time.Time
}

// An Env is everything that a service can reach. A service has no shutdown: it
// ends when Bus is closed.
type Env struct {
	Bus   *ipc.Endpoint
	Files Folder
	Clock Clock
	Log   *slog.Logger
	// CheckStorage says why secure storage could not count a guess now, if so.
	CheckStorage func(context.Context) error
	// CheckRoom refuses if secure storage has no room for a file that is there to stay.
	CheckRoom func(context.Context) error
	// AnchorFailed reports whether storage is refusing counts for want of its TPM anchor.
	AnchorFailed func(context.Context) bool
	// LabStruck reports whether a lab's fault has struck since a time.
	LabStruck func(since time.Time) bool
}

// A Folder is one service's directory, two levels below the state directory. It
// is made by the first Save.
type Folder struct {
	Disk disk.FS
	Path string
}

// Save is [disk.Save].
func (f Folder) Save(name string, version int, value any) error {
	return f.makingFolder(func() error { return disk.Save(f.Disk, path.Join(f.Path, name), version, value) })
}

// SaveInPlace is [disk.SaveInPlace].
func (f Folder) SaveInPlace(name string, version int, value any) error {
	return f.makingFolder(func() error { return disk.SaveInPlace(f.Disk, path.Join(f.Path, name), version, value) })
}

// makingFolder runs save again if it failed for want of the folder.
func (f Folder) makingFolder(save func() error) error {
	if err := save(); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, dir := range []string{path.Dir(f.Path), f.Path} {
		if err := disk.MakeDir(f.Disk, dir); err != nil {
			return err
		}
	}
	return save()
}

// Load is [disk.Load], except that a missing file is no error.
func (f Folder) Load(name string, version int, into any) (found bool, _ error) {
	return wasFound(disk.Load(f.Disk, path.Join(f.Path, name), version, into))
}

// LoadInPlace is [disk.LoadInPlace], except that a missing file is no error.
func (f Folder) LoadInPlace(name string, version int, into any) (found bool, _ error) {
	return wasFound(disk.LoadInPlace(f.Disk, path.Join(f.Path, name), version, into))
}

func wasFound(err error) (bool, error) {
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

// Delete removes a file, if there is one.
func (f Folder) Delete(name string) error {
	err := disk.Delete(f.Disk, path.Join(f.Path, name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// List returns the finished files whose names start with prefix.
func (f Folder) List(prefix string) (names []string, _ error) {
	all, err := f.Disk.List(f.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, name := range all {
		if strings.HasPrefix(name, prefix) && !strings.HasSuffix(name, disk.Temporary) {
			names = append(names, name)
		}
	}
	return names, err
}
