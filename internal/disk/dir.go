package disk

import (
	"errors"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// Dir is a real directory. Only its owner can read what is made in it.
type Dir string

func (d Dir) path(name string) string { return filepath.Join(string(d), name) }

func (d Dir) open(name string, flags int) (File, error) {
	file, err := os.OpenFile(d.path(name), os.O_RDWR|flags, 0o600)
	if err != nil {
		return nil, err
	}
	return realFile{file}, nil
}

type realFile struct{ *os.File }

// Sync leaves out the timestamps, which would cost a journal commit per write.
func (f realFile) Sync() error {
	for {
		if err := unix.Fdatasync(int(f.Fd())); !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("fdatasync", err)
		}
	}
}

// Overwrite is [Save] without new space, for a file that exists. A power cut may
// leave it damaged, though a disk writes one sector whole.
func (d Dir) Overwrite(name string, version int, value any) error {
	sealed, err := seal(name, version, value)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(d.path(name), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := file.Write(sealed); err != nil {
		return err
	}
	if err := file.Truncate(int64(len(sealed))); err != nil {
		return err
	}
	return file.Sync()
}

// Open implements [FS].
func (d Dir) Open(name string) (File, error) { return d.open(name, 0) }

// Create implements [FS].
func (d Dir) Create(name string) (File, error) { return d.open(name, os.O_CREATE|os.O_TRUNC) }

// Rename implements [FS].
func (d Dir) Rename(from, to string) error { return os.Rename(d.path(from), d.path(to)) }

// Link implements [Bulk].
func (d Dir) Link(from, to string) error { return os.Link(d.path(from), d.path(to)) }

// Remove implements [FS].
func (d Dir) Remove(name string) error { return os.RemoveAll(d.path(name)) }

// Mkdir implements [FS].
func (d Dir) Mkdir(name string) error {
	if err := os.Mkdir(d.path(name), 0o700); !os.IsExist(err) {
		return err
	}
	return nil
}

// List implements [FS].
func (d Dir) List(dir string) (names []string, err error) {
	file, err := os.OpenFile(d.path(dir), os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	names, err = file.Readdirnames(0)
	return slices.Sorted(slices.Values(names)), err
}

// SyncDir implements [FS].
func (d Dir) SyncDir(dir string) error {
	file, err := os.Open(d.path(dir))
	if err != nil {
		return err
	}
	defer file.Close()
	return file.Sync()
}

// SyncAll implements [Bulk].
func (d Dir) SyncAll() error {
	file, err := os.Open(string(d))
	if err != nil {
		return err
	}
	defer file.Close()
	return os.NewSyscallError("syncfs", unix.Syncfs(int(file.Fd())))
}
