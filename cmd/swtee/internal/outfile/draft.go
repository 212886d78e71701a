package outfile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/internal/disk"
)

// firstBlock is taken before anything is written. It holds any handle, token or key,
// so a full disk is found before the command has replaced the one that is in force.
const firstBlock = 4096

// A draft is the file that is to replace another. Until it is whole, nothing that is
// written to it has a name, so a command that is killed leaves none of it behind.
type draft struct {
	*os.File
	path   string
	hidden string // beside path, for the rename
	named  bool   // on a file system that cannot make a file without a name
}

func newDraft(path string, perm fs.FileMode) (*draft, error) {
	d := &draft{path: path, hidden: filepath.Join(filepath.Dir(path), ".swtee-"+rand.Text())}
	if !d.openUnnamed(perm) {
		file, err := os.OpenFile(d.hidden, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
		if err != nil {
			return nil, errors.Unwrap(err)
		}
		d.File, d.named = file, true
	}
	if err := unix.Fallocate(int(d.Fd()), unix.FALLOC_FL_KEEP_SIZE, 0, firstBlock); disk.IsFull(err) {
		d.discard()
		return nil, err
	}
	return d, nil
}

func descriptorPath(fd uintptr) string { return fmt.Sprint("/proc/self/fd/", fd) }

func (d *draft) openUnnamed(perm fs.FileMode) bool {
	fd, err := unix.Open(filepath.Dir(d.path), unix.O_WRONLY|unix.O_TMPFILE|unix.O_CLOEXEC, uint32(perm))
	if err != nil {
		return false
	}
	if _, err := os.Stat(descriptorPath(uintptr(fd))); err != nil { // then it could never be named
		unix.Close(fd)
		return false
	}
	d.File = os.NewFile(uintptr(fd), d.path)
	return true
}

func (d *draft) write(fill func(io.Writer) error) error {
	if d.named {
		return Spool(d.File, fill)
	}
	return fill(d.File)
}

// publish puts the draft in place. Only to replace a file does it need the hidden name.
func (d *draft) publish() error {
	if err := d.Sync(); err != nil {
		return err
	}
	if !d.named {
		err := d.link(d.path)
		if !errors.Is(err, fs.ErrExist) {
			return err
		}
		if err := d.link(d.hidden); err != nil {
			return err
		}
	}
	return os.Rename(d.hidden, d.path)
}

func (d *draft) link(name string) error {
	if err := unix.Linkat(unix.AT_FDCWD, descriptorPath(d.Fd()), unix.AT_FDCWD, name, unix.AT_SYMLINK_FOLLOW); err != nil {
		return cannotWrite(d.path, err)
	}
	return nil
}

func (d *draft) discard() {
	d.Close()
	_ = os.Remove(d.hidden) // gone already if all went well
}
