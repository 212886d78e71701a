package account

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	lockName    = ".lock"
	lockTimeout = 10 * time.Second
)

// A sharedDir is a store's directory. If its group can write to it, so can that group
// to each file in it, whatever the umask of the device that made the file.
type sharedDir struct{ disk.Dir }

func (d sharedDir) path(name string) string { return filepath.Join(string(d.Dir), name) }

// make gives a new directory to the group that can write to its parent, if one can.
func (d sharedDir) make() error {
	path := filepath.Clean(string(d.Dir))
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := sharedDir{disk.Dir(filepath.Dir(path))}
	if err := parent.make(); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); err != nil {
		return ignoring(err, fs.ErrExist) // another device was first
	}
	info, err := os.Stat(string(parent.Dir))
	if err != nil || info.Mode()&0o022 != 0o020 { // where anybody can write, as in /tmp, no group is meant
		return err
	}
	dir, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return err
	}
	defer dir.Close()
	if err := dir.Chown(-1, groupOf(info)); err != nil {
		return ignoring(err, fs.ErrPermission) // this user is not of the group
	}
	return dir.Chmod(0o770 | fs.ModeSetgid)
}

func groupOf(info fs.FileInfo) int { return int(info.Sys().(*syscall.Stat_t).Gid) }

func ignoring(err, harmless error) error {
	if errors.Is(err, harmless) {
		return nil
	}
	return err
}

// share opens a file to the directory's group. It goes by the descriptor, since any of
// that group could put a link in the file's place.
func (d sharedDir) share(file *os.File) error {
	dir, err := os.Stat(string(d.Dir))
	if err != nil || dir.Mode()&0o020 == 0 {
		return err
	}
	info, err := file.Stat()
	if err != nil || groupOf(info) == groupOf(dir) && info.Mode()&0o060 == 0o060 {
		return err
	}
	if err := file.Chown(-1, groupOf(dir)); err != nil {
		return ignoring(err, fs.ErrPermission) // it is another's file, or this user is not of the group
	}
	return ignoring(file.Chmod(0o660), fs.ErrPermission)
}

func (d sharedDir) open(name string, flags int) (*os.File, error) {
	file, err := os.OpenFile(d.path(name), os.O_RDWR|unix.O_NOFOLLOW|flags, 0o600)
	if err != nil {
		return nil, err
	}
	if err := d.share(file); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// Create implements [disk.FS]. A file that a crash left may be another user's.
func (d sharedDir) Create(name string) (disk.File, error) {
	if err := d.Remove(name); err != nil {
		return nil, err
	}
	file, err := d.open(name, os.O_CREATE|os.O_EXCL)
	if err != nil {
		return nil, err
	}
	return file, nil
}

// save writes in place if the disk is full, or if the directory is sticky and the file
// is another user's.
func (d sharedDir) save(name string, state throttle.State) error {
	err := disk.Save(d, name, version, state)
	if (disk.IsFull(err) || errors.Is(err, unix.EPERM)) && d.Overwrite(name, version, state) == nil {
		return nil
	}
	return err
}

// prepare makes the lock file, and shares a file that the first release kept to its owner.
func (d sharedDir) prepare(name string) error {
	lock, err := d.open(lockName, os.O_CREATE)
	if err != nil {
		return err
	}
	lock.Close()
	file, err := d.open(name, 0)
	if err != nil {
		return ignoring(err, unix.ELOOP) // a link's target is not the store's to share
	}
	return file.Close()
}

// lock holds off the other devices, with two locks. A record lock on a file is the one
// that NFS carries between machines. The first release takes flock on the directory.
func (d sharedDir) lock(ctx context.Context) (unlock func(), _ error) {
	if err := d.make(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, lockTimeout, errors.New("another process keeps it locked"))
	defer cancel()
	file, err := d.openLock(ctx)
	if err != nil {
		return nil, err
	}
	err = retry(ctx, func() error { return unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}) })
	if err != nil {
		file.Close()
		return nil, err
	}
	// Opening it only now also has NFS drop the names that it has cached.
	dir, err := os.Open(string(d.Dir))
	if err != nil {
		file.Close()
		return nil, err
	}
	unlock = func() {
		dir.Close()
		file.Close()
	}
	err = retry(ctx, func() error { return unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB) })
	// Where a directory cannot be locked, the first release checks no guess at all.
	if err != nil && !errors.Is(err, unix.EBADF) && !errors.Is(err, unix.ENOLCK) && !errors.Is(err, unix.EOPNOTSUPP) {
		unlock()
		return nil, err
	}
	return unlock, nil
}

// openLock tries a second time, since another user may have made the file and not yet shared it.
func (d sharedDir) openLock(ctx context.Context) (*os.File, error) {
	file, err := d.open(lockName, os.O_CREATE)
	if errors.Is(err, fs.ErrPermission) && ctx.Err() == nil {
		time.Sleep(100 * time.Millisecond)
		return d.open(lockName, os.O_CREATE)
	}
	return file, err
}

// retry calls try for as long as it finds the lock taken.
func retry(ctx context.Context, try func() error) error {
	for ctx.Err() == nil {
		if err := try(); !errors.Is(err, unix.EWOULDBLOCK) && !errors.Is(err, unix.EACCES) && !errors.Is(err, unix.EINTR) {
			return err
		}
		time.Sleep(time.Millisecond)
	}
	return context.Cause(ctx)
}
