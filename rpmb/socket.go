package rpmb

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"sync"
	"time"
)

// Socket is a [Transport] to a device behind [Serve] or AOSP's rpmb_dev. It is
// safe for concurrent use.
type Socket struct {
	dial    func(context.Context) (net.Conn, error)
	timeout time.Duration

	mu     sync.Mutex
	conn   net.Conn // nil until dialled, and after an error
	closed bool
	out    []byte
}

// NewSocket returns a Socket that calls dial for its first exchange, and again
// for the one after any error. An exchange has 5 seconds, dialling included,
// and is never sent twice.
func NewSocket(dial func(context.Context) (net.Conn, error)) *Socket {
	return &Socket{dial: dial, timeout: 5 * time.Second}
}

// SetTimeout gives each later exchange another time than 5 seconds.
func (s *Socket) SetTimeout(timeout time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.timeout = timeout
}

// Exchange implements [Transport].
func (s *Socket) Exchange(ctx context.Context, request []Frame, replies int) ([]Frame, error) {
	if err := checkCounts(len(request), replies); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	if err := s.connect(ctx); err != nil {
		return nil, fmt.Errorf("connect to RPMB device: %w", err)
	}
	conn := s.conn
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	reply, err := s.roundTrip(request, replies)
	if !stop() || err != nil {
		// A late reply must not be taken for the next request's.
		conn.Close()
		s.conn = nil
	}
	if err != nil {
		return nil, fmt.Errorf("no answer from RPMB device: %w", cmp.Or(ctx.Err(), err))
	}
	return reply, nil
}

func (s *Socket) connect(ctx context.Context) error {
	if s.closed {
		return net.ErrClosed
	}
	if err := ctx.Err(); err != nil || s.conn != nil {
		return err
	}
	conn, err := s.dial(ctx)
	if err == nil {
		s.conn = conn
	}
	return err
}

func (s *Socket) roundTrip(request []Frame, replies int) ([]Frame, error) {
	s.out = appendRequest(s.out[:0], request, replies)
	if _, err := s.conn.Write(s.out); err != nil {
		return nil, err
	}
	return readFrames(s.conn, replies)
}

// Close waits for an exchange in progress, then hangs up for good.
func (s *Socket) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	conn := s.conn
	s.conn, s.closed = nil, true
	if conn == nil {
		return nil
	}
	return conn.Close()
}
