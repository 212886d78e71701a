package ipc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// maxAddress is the longest path that fits in a sockaddr_un.
const maxAddress = 107

// A Dialer opens a new channel to some port.
type Dialer func(context.Context) (*Conn, error)

// Socket dials the port that is offered at a Unix socket, such as a device's
// run/gatekeeper.sock.
func Socket(path string) Dialer {
	return func(ctx context.Context) (*Conn, error) {
		conn, err := dialUnix(ctx, path)
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ECONNREFUSED) {
			return nil, &Error{
				Kind:   ErrNotFound.Kind,
				Cause:  fmt.Sprintf("nothing is listening at %q", path),
				Remedy: "start the device with `swtee serve`, or name its directory with --state",
			}
		}
		if err != nil {
			return nil, err
		}
		return newConn(conn), nil
	}
}

// DialUnix connects to a Unix stream socket, however long its path.
func DialUnix(ctx context.Context, path string) (net.Conn, error) {
	conn, err := dialUnix(ctx, path)
	if err != nil {
		return nil, err
	}
	return streamConn{conn, newStream(conn)}, nil
}

func dialUnix(ctx context.Context, path string) (conn *net.UnixConn, err error) {
	err = withAddress(path, func(address *net.UnixAddr) error {
		conn, err = new(net.Dialer).DialUnix(ctx, "unix", nil, address)
		return err
	})
	return conn, err
}

// ListenUnix listens at a Unix stream socket, however long its path. It
// replaces a socket that a dead process left there, and nothing else. Closing
// the listener leaves the socket's name behind.
func ListenUnix(path string) (net.Listener, error) {
	var listener *net.UnixListener
	err := withAddress(path, func(address *net.UnixAddr) (err error) {
		if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
			if conn, err := net.DialUnix("unix", nil, address); err == nil {
				conn.Close()
			} else if errors.Is(err, unix.ECONNREFUSED) {
				_ = os.Remove(path) // if this fails, so does the bind
			}
		}
		if listener, err = net.ListenUnix("unix", address); err == nil {
			listener.SetUnlinkOnClose(false)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return streamListener{listener}, nil
}

// withAddress calls use with a name for path that fits in a socket address.
func withAddress(path string, use func(*net.UnixAddr) error) error {
	name := path
	if len(path) > maxAddress {
		dir, err := os.Open(filepath.Dir(path))
		if err != nil {
			return err
		}
		defer dir.Close()
		name = fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), filepath.Base(path))
	}
	err := use(&net.UnixAddr{Net: "unix", Name: name})
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return &fs.PathError{Op: "socket", Path: path, Err: errno}
	}
	return err
}

func socketPair(kind int) ([2]int, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	return pair, os.NewSyscallError("socketpair", err)
}

// control runs f on the descriptor behind conn.
func control(conn syscall.Conn, f func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	if controlErr := raw.Control(func(fd uintptr) { err = f(int(fd)) }); controlErr != nil {
		return controlErr
	}
	return err
}

// detach closes conn and returns a non-blocking copy of its descriptor that
// Go's poller does not watch.
func detach(conn io.Closer) (copied int, err error) {
	defer conn.Close()
	open, ok := conn.(syscall.Conn)
	if !ok {
		return noFD, fmt.Errorf("a %T has no descriptor", conn)
	}
	err = control(open, func(fd int) (err error) {
		if err = unix.SetNonblock(fd, true); err == nil {
			copied, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		}
		return err
	})
	return copied, err
}

// pollable trades file for one whose reads and writes can be interrupted.
func pollable(file *os.File) (*os.File, error) {
	fd, err := detach(file)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), file.Name()), nil
}
