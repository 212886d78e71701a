package reach

import (
	"errors"
	"io"
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A descriptor is a socket, a pipe or a terminal under Go's poller.
type descriptor interface {
	io.ReadWriteCloser
	syscall.Conn
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// A stream is a [net.Conn] without addresses.
type stream struct {
	in, out descriptor // may be the same
	command *command   // at their other ends, if any
	// isLine means that opening it again would reach the same bytes.
	isLine bool
}

func socketStream(conn net.Conn) *stream {
	socket, _ := conn.(descriptor) // as every kind that is dialed here is
	return &stream{in: socket, out: socket}
}

func (s *stream) Read(p []byte) (int, error)         { return s.in.Read(p) }
func (s *stream) Write(p []byte) (int, error)        { return s.out.Write(p) }
func (s *stream) LocalAddr() net.Addr                { return nil }
func (s *stream) RemoteAddr() net.Addr               { return nil }
func (s *stream) SetReadDeadline(t time.Time) error  { return s.in.SetReadDeadline(t) }
func (s *stream) SetWriteDeadline(t time.Time) error { return s.out.SetWriteDeadline(t) }

func (s *stream) SetDeadline(t time.Time) error {
	return errors.Join(s.SetReadDeadline(t), s.SetWriteDeadline(t))
}

func (s *stream) Close() error {
	err := s.out.Close()
	if s.command != nil {
		s.command.end()
	}
	if s.in != s.out {
		s.in.Close()
	}
	return err
}

// maxStray is how much a stream may say unasked, as a console does while its board boots.
const maxStray = 1 << 20

// drain drops what has come unasked, and reports whether the other end is still there.
func (s *stream) drain() (alive bool) {
	raw, err := s.in.SyscallConn()
	if err != nil {
		return false
	}
	_ = raw.Control(func(fd uintptr) { // a closed stream is not alive
		buffer := make([]byte, 4096)
		for range maxStray / len(buffer) {
			if n, err := unix.Read(int(fd), buffer); n <= 0 {
				alive = errors.Is(err, unix.EAGAIN)
				return
			}
		}
	})
	return alive
}
