package statedir

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

// watchInterval is how long a device may outlive its directory.
const watchInterval = time.Second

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
	return &ipc.Error{
		Cause:  fmt.Sprintf("the state directory %q was removed or moved while the device was running", h.file.Name()),
		Remedy: "run `swtee stop` before moving or removing a state directory",
	}
}

// Watch returns an error when the directory of a device that has booted is removed,
// moved or emptied, and nil when ctx ends.
func (h *Held) Watch(ctx context.Context) error {
	missing := func(name string) bool {
		_, err := os.Lstat(filepath.Join(h.file.Name(), name))
		return errors.Is(err, fs.ErrNotExist)
	}
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
		if err := h.Check(); err != nil {
			return err
		}
		if missing(RunDir) && missing(IdentityFile) {
			return h.gone()
		}
	}
}
