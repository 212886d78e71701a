package ipc

import (
	"context"
	"sync"
)

// A Listener is an open port.
type Listener struct {
	endpoint *Endpoint
	port     string
	server   *server // if set, it takes the channels, and nobody accepts them

	mu      sync.Mutex
	backlog []*Conn // bounded by the bus's limits on the port
	closed  bool
	ready   chan struct{} // holds a token while Accept has something to report
}

// Listen opens one of this endpoint's ports for raw messages. Most servers
// want [Endpoint.Serve] instead.
func (e *Endpoint) Listen(port string) (*Listener, error) { return e.listen(port, nil, nil) }

func (e *Endpoint) listen(port string, refusal []byte, s *server) (*Listener, error) {
	l := &Listener{endpoint: e, port: port, server: s, ready: make(chan struct{}, 1)}
	e.mu.Lock()
	if e.listeners[port] != nil {
		e.mu.Unlock()
		return nil, ErrDenied.With("port %s is already open", port)
	}
	e.listeners[port] = l
	e.mu.Unlock()
	if a := e.link.ask(e.ctx, note{Kind: noteListen, Port: port, Data: refusal}); a.Err != nil {
		l.forget()
		return nil, a.Err
	}
	return l, nil
}

func (l *Listener) forget() {
	l.endpoint.mu.Lock()
	defer l.endpoint.mu.Unlock()
	delete(l.endpoint.listeners, l.port)
}

func (l *Listener) offer(conn *Conn, outside bool) bool {
	if l.server != nil {
		return l.server.admit(conn, outside)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return false
	}
	l.backlog = append(l.backlog, conn)
	l.signal()
	return true
}

func (l *Listener) signal() {
	select {
	case l.ready <- struct{}{}:
	default:
	}
}

// Accept returns the next channel, or [ErrClosed] once the port is closed.
func (l *Listener) Accept(ctx context.Context) (*Conn, error) {
	select {
	case <-l.ready:
	case <-l.endpoint.ctx.Done():
		return nil, ErrClosed
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	l.mu.Lock()
	if l.closed || len(l.backlog) > 1 {
		l.signal()
	}
	if len(l.backlog) == 0 {
		closed := l.closed
		l.mu.Unlock()
		if closed {
			return nil, ErrClosed
		}
		return l.Accept(ctx)
	}
	defer l.mu.Unlock()
	next := l.backlog[0]
	l.backlog = l.backlog[1:]
	return next, nil
}

// Close closes the port, and hangs up on the channels not yet accepted.
func (l *Listener) Close() error {
	l.mu.Lock()
	backlog, wasClosed := l.backlog, l.closed
	l.backlog, l.closed = nil, true
	l.signal()
	l.mu.Unlock()
	if wasClosed {
		return ErrClosed
	}
	l.endpoint.link.ask(l.endpoint.ctx, note{Kind: noteUnlisten, Port: l.port})
	l.forget()
	for _, conn := range backlog {
		conn.Close()
	}
	return nil
}
