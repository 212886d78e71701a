package guest

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// These functions wait for a file apart from moving its bytes. What the bytes mean
// depends on whether the guest has rebooted, which must be asked in between.

// The two things to wait for.
const (
	input = unix.POLLIN
	room  = unix.POLLOUT
)

func polled(fd uintptr, event int16) bool {
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: event}}, 0)
		if !errors.Is(err, unix.EINTR) {
			return n != 0 // the read or write then reports an error
		}
	}
}

// has reports whether a file has input, or room, now.
func has(file *os.File, event int16) (ready bool) {
	_, _ = once(file, func(fd int) (int, error) {
		ready = polled(uintptr(fd), event)
		return 0, nil
	})
	return ready
}

// await waits until a file has input, or room. It fails when the file is closed.
func await(file *os.File, event int16) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	ready := func(fd uintptr) bool { return polled(fd, event) }
	if event == input {
		return raw.Read(ready)
	}
	return raw.Write(ready)
}

// unread returns how many bytes of input a file holds.
func unread(file *os.File) int {
	n, _ := once(file, func(fd int) (int, error) { return unix.IoctlGetInt(fd, unix.TIOCINQ) }) // a read then reports the error
	return n
}

// discard drops up to so many bytes of a file's input, without waiting for any.
func discard(file *os.File, count int) {
	buffer := make([]byte, 4096)
	defer clear(buffer) // it may hold a password
	for count > 0 {
		n, _ := readNow(file, buffer[:min(count, len(buffer))])
		if n == 0 {
			return
		}
		count -= n
	}
}

// readNow reads what there is, which may be nothing.
func readNow(file *os.File, p []byte) (int, error) {
	return once(file, func(fd int) (int, error) {
		n, err := unix.Read(fd, p)
		if n == 0 && err == nil {
			return 0, io.EOF
		}
		return n, err
	})
}

// writeNow writes what fits, which may be nothing.
func writeNow(file *os.File, p []byte) (int, error) {
	return once(file, func(fd int) (int, error) { return unix.Write(fd, p) })
}

// once makes one system call on a file, also while another goroutine waits for it.
func once(file *os.File, call func(fd int) (int, error)) (n int, err error) {
	raw, err := file.SyscallConn()
	if err != nil {
		return 0, err
	}
	if closed := raw.Control(func(fd uintptr) { n, err = call(int(fd)) }); closed != nil {
		return 0, closed
	}
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) {
		return 0, nil
	}
	return max(n, 0), err
}
