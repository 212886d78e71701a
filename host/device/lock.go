package device

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
)

// lockPatience is how long the processes of a killed device may take to go.
const lockPatience = 2 * time.Second

// lockDir makes the state directory if need be, and locks it until the returned
// file is closed or the process ends.
func lockDir(ctx context.Context, dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	file, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	answers := func() bool {
		client := Connect(dir)
		defer client.Close()
		return client.ping(ctx) == nil
	}
	if err := lock(ctx, file, answers); err != nil {
		file.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, &ipc.Error{
				Cause:  fmt.Sprintf("a device is already running in %q", dir),
				Remedy: "stop it with `swtee stop`, or name another directory with --state",
			}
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
	return file, nil
}

// lock waits a little for a holder that may be dying, unless it is seen alive.
func lock(ctx context.Context, file interface{ Fd() uintptr }, alive func() bool) error {
	deadline := time.Now().Add(lockPatience)
	for {
		err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if !errors.Is(err, unix.EWOULDBLOCK) || time.Now().After(deadline) || alive() {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(2 * time.Millisecond):
		}
	}
}
