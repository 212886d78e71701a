package reach

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/swtee/swtee/internal/relay"
	"github.com/swtee/swtee/ipc"
)

const (
	// maxConnections is enough to show a race.
	maxConnections = 8
	// maxReply is far less than a line of text announces, when it is read as a length.
	maxReply = 32 << 20
)

// A Link keeps connections to an address, and opens another in the place of one that
// has failed. Until [Link.Widen], it has one at a time. It is safe for concurrent use.
type Link struct {
	Address
	turns chan struct{}

	mu         sync.Mutex
	open, idle []*stream
	closed     bool
}

// NewLink returns a link that has not connected yet.
func NewLink(address Address) *Link {
	l := &Link{Address: address, turns: make(chan struct{}, maxConnections)}
	l.turns <- struct{}{}
	return l
}

// Close ends the calls in flight, and any command.
func (l *Link) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.open {
		s.Close()
	}
	l.open, l.idle, l.closed = nil, nil, true
	return nil
}

// Use lends a connection for one exchange, which has the timeout once it is its turn.
func (l *Link) Use(timeout time.Duration, exchange func(io.ReadWriter) error) error {
	<-l.turns
	defer func() { l.turns <- struct{}{} }()
	s, err := l.take(timeout)
	if err != nil {
		return fmt.Errorf("%v cannot be reached: %w", l.Address, err)
	}
	if err = s.SetDeadline(time.Now().Add(timeout)); err == nil {
		err = exchange(s)
	}
	if err == nil || s.isLine {
		l.give(s)
	} else {
		l.drop(s)
	}
	return l.explain(err, s, timeout)
}

func (l *Link) explain(err error, s *stream, timeout time.Duration) error {
	if err == nil {
		return nil
	}
	fate := ""
	if s.command != nil {
		fate = s.command.fate
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return ipc.WithHint(fmt.Errorf("%v was silent for %v%s", l.Address, timeout, fate),
			"check that it serves this wire, and that nothing else holds its only connection; --timeout waits longer")
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.As(err, new(syscall.Errno)):
		return ipc.WithHint(fmt.Errorf("%v hung up%s", l.Address, fate), "see the target's own log")
	}
	return fmt.Errorf("%v: %w%s", l.Address, err, fate)
}

func (l *Link) take(timeout time.Duration) (*stream, error) {
	for idle := l.takeIdle(1); len(idle) > 0; idle = l.takeIdle(1) {
		if idle[0].drain() {
			return idle[0], nil
		}
		l.drop(idle[0])
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil, os.ErrClosed
	}
	s, err := l.dial(ctx)
	if err == nil {
		l.open = append(l.open, s)
	}
	return s, err
}

// takeIdle takes the most recently used, so that calls in turn keep to one connection.
func (l *Link) takeIdle(most int) []*stream {
	l.mu.Lock()
	defer l.mu.Unlock()
	kept := max(0, len(l.idle)-most)
	taken := slices.Clone(l.idle[kept:])
	l.idle = l.idle[:kept]
	return taken
}

func (l *Link) give(streams ...*stream) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.idle = append(l.idle, streams...)
}

func (l *Link) drop(s *stream) {
	s.Close()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open = slices.DeleteFunc(l.open, func(other *stream) bool { return other == s })
}

// DropSpares keeps one connection. After a board's reboot, only a call shows which are dead.
func (l *Link) DropSpares() {
	kept := l.takeIdle(1)
	for _, s := range l.takeIdle(maxConnections) {
		l.drop(s)
	}
	l.give(kept...)
}

// Widen finds how many connections a socket serves at once, and lets the link use so
// many. The probe makes one call on the link, which must be idle. Widen reports whether
// the socket turned out to have only one.
func (l *Link) Widen(probe func() error) (hasOnlyOne bool) {
	if !l.isSocket || len(l.turns) > 1 {
		return false
	}
	var held []*stream
	for len(held) < maxConnections && probe() == nil {
		held = append(held, l.takeIdle(1)...)
	}
	alive := 0
	for _, s := range held {
		if s.drain() { // some hang up on the older for a newer
			alive++
		}
	}
	l.give(held...)
	for range alive - 1 {
		l.turns <- struct{}{}
	}
	return alive == 1
}

// Dialer carries the CBOR wires, on which each message has its length before it.
func (l *Link) Dialer(timeout time.Duration) ipc.Dialer {
	return relay.Dialer(func(request []byte) (reply []byte, _ error) {
		err := l.Use(timeout, func(s io.ReadWriter) (err error) {
			reply, err = exchangeFrames(s, request)
			return err
		})
		return reply, err
	})
}

func exchangeFrames(s io.ReadWriter, request []byte) ([]byte, error) {
	if _, err := s.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(request))), request...)); err != nil {
		return nil, err
	}
	var header [4]byte
	if _, err := io.ReadFull(s, header[:]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(header[:])
	if size > maxReply {
		return nil, ipc.WithHint(fmt.Errorf("the reply starts with %q, which is not a length", header),
			"each message has four bytes of length before it, big-endian; nothing else may be printed there")
	}
	reply := make([]byte, size)
	if _, err := io.ReadFull(s, reply); err != nil {
		return nil, err
	}
	if len(request) > 1 && slices.Equal(reply, request) {
		return nil, ipc.WithHint(errors.New("the request came back"), "switch off the echo at the other end: `stty raw -echo`, `ssh -T` or `adb shell -T`")
	}
	return reply, nil
}
