package transport

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
)

const busyPoll = 10 * time.Millisecond

// device is a kernel TPM device in non-blocking mode.
type device struct{ *os.File }

func openDevice(ctx context.Context, path string) (stream, error) {
	// Check first: a command written to a mistyped path would damage the file.
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, missingDevice(os.DirFS("/"), path, err)
	}
	if err != nil {
		return nil, deviceError(err)
	}
	if info.Mode()&fs.ModeCharDevice == 0 {
		return nil, notTPM(path)
	}
	f, err := openWhenFree(ctx, path)
	if err != nil {
		return nil, deviceError(err)
	}
	if f.SetDeadline(time.Time{}) != nil { // it cannot be polled
		f.Close()
		return nil, unpollable(os.DirFS("/"), path, info.Sys().(*syscall.Stat_t).Rdev)
	}
	return device{f}, nil
}

func notTPM(path string) error {
	return ipc.WithHint(fmt.Errorf("%s is not a TPM device", path), "name a device such as "+defaultDevice+"; for a socket, use unix:PATH")
}

// unpollable asks sysfs whose character device this is. The first TPM has a fixed number.
func unpollable(root fs.FS, path string, number uint64) error {
	const miscMajor, tpmMinor = 10, 224
	event, _ := fs.ReadFile(root, fmt.Sprintf("sys/dev/char/%d:%d/uevent", unix.Major(number), unix.Minor(number)))
	if number != unix.Mkdev(miscMajor, tpmMinor) && !strings.Contains(string(event), "DEVNAME=tpm") {
		return notTPM(path)
	}
	return ipc.WithHint(fmt.Errorf("the kernel's driver for %s is too old: it cannot be polled", path), "use Linux 4.20 or later")
}

// missingDevice explains an absent /dev/tpmrmN by the /dev/tpmN beside it. Linux
// makes a resource manager only for a TPM 2.0 that works.
func missingDevice(root fs.FS, path string, absent error) error {
	number, managed := strings.CutPrefix(path, "/dev/tpmrm")
	if _, err := fs.Stat(root, "dev/tpm"+number); !managed || err != nil {
		return deviceError(absent)
	}
	version, _ := fs.ReadFile(root, "sys/class/tpm/tpm"+number+"/tpm_version_major")
	if strings.TrimSpace(string(version)) == "1" {
		return ipc.WithHint(fmt.Errorf("there is no %s, because /dev/tpm%s is a TPM 1.2", path, number),
			"use a TPM 2.0; the firmware setup, or an update from the chip's maker, may switch this one over")
	}
	return ipc.WithHint(fmt.Errorf("there is a /dev/tpm%s but no %s: it may be a TPM 1.2, or in failure mode", number, path),
		"ask it with `swtee tpm check --tpm device:/dev/tpm"+number+"`")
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
		return ipc.WithHint(err, "check that the TPM is enabled in the firmware setup and that its driver is loaded")
	case errors.Is(err, fs.ErrPermission):
		return ipc.WithHint(err, "join the group tss, which may use "+defaultDevice)
	case errors.Is(err, unix.EBUSY):
		return ipc.WithHint(err, "another program holds this device; "+defaultDevice+" can be shared")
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
			n, err = unix.Read(int(fd), p)
			if !errors.Is(err, unix.EINTR) {
				return n != 0 && !errors.Is(err, unix.EAGAIN)
			}
		}
	})
	if waitErr != nil {
		return 0, waitErr
	}
	return max(n, 0), err
}
