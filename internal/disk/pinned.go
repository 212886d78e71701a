package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// Pinned returns the directory that is open as dir, wherever it is moved to. If it
// is removed, every call fails: none reaches another directory of the same name.
// The FS is good until dir is closed.
func Pinned(dir *os.File) Bulk {
	return pinned{Dir(fmt.Sprint("/proc/self/fd/", dir.Fd())), dir.Name()}
}

type pinned struct {
	dir  Dir
	name string // for errors
}

// named makes an error call the directory by its name.
func (p pinned) named(err error) error {
	rename := func(path string) string { return strings.Replace(path, string(p.dir), p.name, 1) }
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		failed.Path = rename(failed.Path)
	}
	if failed, ok := errors.AsType[*os.LinkError](err); ok {
		failed.Old, failed.New = rename(failed.Old), rename(failed.New)
	}
	return err
}

// open gives the file its real name, which later errors quote.
func (p pinned) open(name string, flags int) (File, error) {
	path := filepath.Join(p.name, name)
	for {
		fd, err := unix.Open(p.dir.path(name), unix.O_RDWR|unix.O_CLOEXEC|flags, 0o600)
		if err == nil {
			return realFile{os.NewFile(uintptr(fd), path)}, nil
		}
		if !errors.Is(err, unix.EINTR) {
			return nil, &fs.PathError{Op: "open", Path: path, Err: err}
		}
	}
}

func (p pinned) Open(name string) (File, error)   { return p.open(name, 0) }
func (p pinned) Create(name string) (File, error) { return p.open(name, unix.O_CREAT|unix.O_TRUNC) }
func (p pinned) Rename(from, to string) error     { return p.named(p.dir.Rename(from, to)) }
func (p pinned) Link(from, to string) error       { return p.named(p.dir.Link(from, to)) }
func (p pinned) Remove(name string) error         { return p.named(p.dir.Remove(name)) }
func (p pinned) Mkdir(name string) error          { return p.named(p.dir.Mkdir(name)) }
func (p pinned) SyncAll() error                   { return p.named(p.dir.SyncAll()) }
func (p pinned) SyncDir(dir string) error         { return p.named(p.dir.SyncDir(dir)) }

func (p pinned) List(dir string) ([]string, error) {
	names, err := p.dir.List(dir)
	return names, p.named(err)
}
