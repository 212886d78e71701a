package statedir

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

// pollInterval is how long a device may outlive its directory, if its user has run
// out of inotify instances.
const pollInterval = time.Second

// A Held is a state directory that this process has locked. Someone may still
// remove it or move it away, and make another device under the same name.
type Held struct {
	file *os.File
}

// FS returns the directory that was locked, whatever its name now leads to.
func (h *Held) FS() disk.FS { return disk.Pinned(h.file) }

// Close ends the lock.
func (h *Held) Close() error { return h.file.Close() }

// Check returns an error if the directory's name no longer leads to it.
func (h *Held) Check() error {
	locked, err := h.file.Stat()
	if err != nil {
		return err
	}
	named, err := os.Stat(h.file.Name())
	if errors.Is(err, fs.ErrNotExist) || err == nil && !os.SameFile(locked, named) {
		return h.gone()
	}
	return nil // any other failure says nothing of where it is
}

func (h *Held) gone() error {
	return ipc.WithHint(fmt.Errorf("the state directory %q was removed or moved while the device was running", h.file.Name()),
		"run `swtee stop` before moving or removing a state directory")
}

// Watch returns an error when the directory of a device that has booted is removed,
// moved or emptied, and nil when ctx ends.
func (h *Held) Watch(ctx context.Context) error {
	await := func() {
		select {
		case <-ctx.Done():
		case <-time.After(pollInterval):
		}
	}
	if events, err := notifyOfRemovals(h.file.Name()); err == nil {
		defer events.Close()
		context.AfterFunc(ctx, func() { events.Close() })
		await = func() { _, _ = events.Read(make([]byte, 4096)) } // which event does not matter
	}
	for ; ctx.Err() == nil; await() {
		if err := h.Check(); err != nil {
			return err
		}
		if h.lacks(RunDir) && h.lacks(IdentityFile) {
			return h.gone()
		}
	}
	return nil
}

func (h *Held) lacks(name string) bool {
	_, err := os.Lstat(filepath.Join(h.file.Name(), name))
	return errors.Is(err, fs.ErrNotExist)
}

// notifyOfRemovals returns a file that can be read when something leaves dir, or dir
// or a directory above it is moved.
func notifyOfRemovals(dir string) (*os.File, error) {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return nil, err
	}
	events := os.NewFile(uintptr(fd), "inotify")
	if _, err := unix.InotifyAddWatch(fd, dir, unix.IN_MOVE_SELF|unix.IN_DELETE|unix.IN_MOVED_FROM); err != nil {
		events.Close()
		return nil, err
	}
	for above := filepath.Dir(dir); above != "/"; above = filepath.Dir(above) {
		// Whoever cannot read a directory can seldom move it either.
		_, _ = unix.InotifyAddWatch(fd, above, unix.IN_MOVE_SELF|unix.IN_MASK_ADD)
	}
	return events, nil
}
