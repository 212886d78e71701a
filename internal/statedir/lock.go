package statedir

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

// lockTimeout is how long the processes of a killed device may take to go.
const lockTimeout = 2 * time.Second

// Lock makes the state directory if need be, and locks it until the result
// is closed or the process ends. It waits a little for a holder that may be
// dying, unless holderAnswers.
func Lock(ctx context.Context, dir string, holderAnswers func() bool) (*Held, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	file, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := lock(ctx, file, holderAnswers); err != nil {
		file.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, ipc.WithHint(fmt.Errorf("a device is already running in %q", dir),
				"stop it with `swtee stop`, or name another directory with --state")
		}
		return nil, err
	}
	// A directory with other things in it is not ours to close off.
	if names, _ := file.Readdirnames(1); len(names) == 0 {
		if err := file.Chmod(0o700); err != nil {
			file.Close()
			return nil, err
		}
	}
	return &Held{file}, nil
}

// OpenLocked opens a file, which fill, if not nil, may make. The lock passes to
// any process that is given the file, so the next boot cannot overlap one that is
// dying.
func OpenLocked(ctx context.Context, fsys disk.FS, name string, fill func(disk.File) error) (disk.File, error) {
	file, err := openOrMake(fsys, name, fill)
	if err != nil {
		return nil, err
	}
	if onDisk, ok := file.(descriptor); ok {
		if err := lock(ctx, onDisk, neverAnswers); err != nil {
			file.Close()
			return nil, ipc.WithHint(errors.New(name+" is in use"), "stop the swtee that has it open")
		}
	}
	return file, nil
}

func openOrMake(fsys disk.FS, name string, fill func(disk.File) error) (disk.File, error) {
	file, err := fsys.Open(name)
	if !errors.Is(err, fs.ErrNotExist) {
		return file, err
	}
	if fill == nil {
		return nil, ipc.WithHint(errors.New(name+" is missing"), discardHint)
	}
	if err := disk.Replace(fsys, name, fill); err != nil {
		return nil, err
	}
	return fsys.Open(name)
}

type descriptor interface{ Fd() uintptr }

func neverAnswers() bool { return false }

func lock(ctx context.Context, file descriptor, holderAnswers func() bool) error {
	deadline := time.Now().Add(lockTimeout)
	for {
		err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if !errors.Is(err, unix.EWOULDBLOCK) || time.Now().After(deadline) || holderAnswers() {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(2 * time.Millisecond):
		}
	}
}
