package ipc

import (
	"io"
	"net"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// socket is a connected, non-blocking Unix stream socket under Go's poller.
type socket interface {
	io.ReadWriteCloser
	syscall.Conn
	SetDeadline(time.Time) error
}

// A stream reads and writes a socket without telling Go's scheduler. The calls
// cannot block, and announcing one wakes the runtime's monitor thread, which in a
// process that sleeps between messages costs more than the message does.
//
// The race detector learns that a reply follows its request only from ordinary
// calls, so it gets those.
type stream struct {
	socket
	raw      syscall.RawConn
	unbroken atomic.Uint32 // reads since the last wait
}

// After maxUnbroken reads without a wait, one is announced all the same. It is the
// monitor that takes the processor from a goroutine whose client floods it.
const maxUnbroken = 256

func newStream(s socket) *stream {
	raw, _ := s.SyscallConn() // fails only for a nil socket
	return &stream{socket: s, raw: raw}
}

func (s *stream) Read(p []byte) (int, error) {
	if raceDetector || s.unbroken.Add(1)%maxUnbroken == 0 {
		return s.socket.Read(p)
	}
	n, err := s.transfer(s.raw.Read, unix.SYS_READ, p)
	if n == 0 && err == nil && len(p) > 0 {
		return 0, io.EOF
	}
	return n, err
}

func (s *stream) Write(p []byte) (written int, err error) {
	if raceDetector {
		return s.socket.Write(p)
	}
	for written < len(p) && err == nil {
		var n int
		n, err = s.transfer(s.raw.Write, unix.SYS_WRITE, p[written:])
		written += n
	}
	return written, err
}

// transfer makes one system call, as soon as wait finds the socket ready for it.
func (s *stream) transfer(wait func(func(uintptr) bool) error, call uintptr, p []byte) (int, error) {
	var n uintptr
	var errno syscall.Errno
	err := wait(func(fd uintptr) bool {
		n, _, errno = unix.RawSyscall(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p))) // never waits, so never EINTR
		if errno == unix.EAGAIN {
			s.unbroken.Store(0)
		}
		return errno != unix.EAGAIN
	})
	switch {
	case err != nil:
		return 0, err
	case errno != 0:
		return 0, errno
	}
	return int(n), nil
}

// hungUp reports whether both directions are shut.
func (s *stream) hungUp() bool { return s.poll(0)&(unix.POLLHUP|unix.POLLNVAL) != 0 }

// closed reports whether this side has let go of the socket.
func (s *stream) closed() bool { return s.raw.Control(func(uintptr) {}) != nil }

// poll returns at once with those of events that the socket is ready for, and its faults.
func (s *stream) poll(events int16) int16 {
	state := unix.PollFd{Events: events}
	var immediately unix.Timespec
	closed := s.raw.Control(func(fd uintptr) {
		state.Fd = int32(fd)
		for errno := unix.EINTR; errno == unix.EINTR; {
			_, _, errno = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&state)), 1, uintptr(unsafe.Pointer(&immediately)), 0, 0, 0)
		}
	})
	if closed != nil {
		return unix.POLLNVAL
	}
	return state.Revents
}

// A streamConn is a net.Conn that reads and writes as a stream does.
type streamConn struct {
	*net.UnixConn
	stream *stream
}

func (c streamConn) Read(p []byte) (int, error)  { return c.stream.Read(p) }
func (c streamConn) Write(p []byte) (int, error) { return c.stream.Write(p) }

type streamListener struct{ *net.UnixListener }

func (l streamListener) Accept() (net.Conn, error) {
	conn, err := l.AcceptUnix()
	if err != nil {
		return nil, err
	}
	return streamConn{conn, newStream(conn)}, nil
}
