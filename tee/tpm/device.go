package tpm

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	busyTimeout = 2 * time.Second
	busyPoll    = 10 * time.Millisecond
)

// device is a kernel TPM device in non-blocking mode.
type device struct{ *os.File }

func openDevice(ctx context.Context, path string) (stream, error) {
	// Check first: a command written to a mistyped path would damage the file.
	info, err := os.Stat(path)
	if err != nil {
		return nil, deviceError(err)
	}
	notTPM := withHint(fmt.Errorf("%s is not a TPM device", path),
		"name a device such as "+defaultDevice+"; for a socket, use unix:PATH")
	if info.Mode()&fs.ModeCharDevice == 0 {
		return nil, notTPM
	}
	f, err := openWhenFree(ctx, path)
	if err != nil {
		return nil, deviceError(err)
	}
	if f.SetDeadline(time.Time{}) != nil { // it cannot be polled
		f.Close()
		return nil, notTPM
	}
	return device{f}, nil
}

// openWhenFree waits a little for a device that admits one program at a time.
func openWhenFree(ctx context.Context, path string) (*os.File, error) {
	for deadline := time.Now().Add(busyTimeout); ; time.Sleep(busyPoll) {
		f, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY, 0)
		if !errors.Is(err, unix.EBUSY) || ctx.Err() != nil || time.Now().After(deadline) {
			return f, err
		}
	}
}

func deviceError(err error) error {
	err = fmt.Errorf("opening the TPM: %w", err)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return withHint(err, "check that the TPM is enabled in the firmware setup and that its driver is loaded")
	case errors.Is(err, fs.ErrPermission):
		return withHint(err, "join the group tss, which may use "+defaultDevice)
	case errors.Is(err, unix.EBUSY):
		return withHint(err, "another program holds this device; "+defaultDevice+" can be shared")
	}
	return err
}

// Read waits for the response. Until that is ready the driver returns no
// bytes, which [os.File.Read] would take for the end of the file.
func (d device) Read(p []byte) (n int, err error) {
	raw, err := d.SyscallConn()
	if err != nil {
		return 0, err
	}
	waitErr := raw.Read(func(fd uintptr) bool {
		for {
			if n, err = unix.Read(int(fd), p); !errors.Is(err, unix.EINTR) {
				return n != 0 && !errors.Is(err, unix.EAGAIN)
			}
		}
	})
	if waitErr != nil {
		return 0, waitErr
	}
	return max(n, 0), err
}
