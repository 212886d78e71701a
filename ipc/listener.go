package ipc

import (
	"context"
	"sync"
)

// A Listener is an open port.
type Listener struct {
	endpoint *Endpoint
	port     string

	mu      sync.Mutex
	backlog []arrival // bounded by the bus's limits on the port
	closed  bool
	ready   chan struct{} // holds a token while Accept has something to report
}

type arrival struct {
	conn    *Conn
	outside bool
}

// Listen opens one of this endpoint's ports for raw messages. Most servers
// want [Endpoint.Serve] instead.
func (e *Endpoint) Listen(port string) (*Listener, error) { return e.listen(port, nil) }

func (e *Endpoint) listen(port string, refusal []byte) (*Listener, error) {
	l := &Listener{endpoint: e, port: port, ready: make(chan struct{}, 1)}
	e.mu.Lock()
	if e.listeners[port] != nil {
		e.mu.Unlock()
		return nil, ErrDenied.With("port %s is already open", port)
	}
	e.listeners[port] = l
	e.mu.Unlock()
	if a := e.link.ask(nil, note{Kind: noteListen, Port: port, Data: refusal}); a.Err != nil {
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

func (l *Listener) offer(a arrival) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return false
	}
	l.backlog = append(l.backlog, a)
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
	a, err := l.accept(ctx)
	return a.conn, err
}

func (l *Listener) accept(ctx context.Context) (arrival, error) {
	select {
	case <-l.ready:
	case <-l.endpoint.ctx.Done():
		return arrival{}, ErrClosed
	case <-ctx.Done():
		return arrival{}, context.Cause(ctx)
	}
	l.mu.Lock()
	if l.closed || len(l.backlog) > 1 {
		l.signal()
	}
	if len(l.backlog) == 0 {
		closed := l.closed
		l.mu.Unlock()
		if closed {
			return arrival{}, ErrClosed
		}
		return l.accept(ctx)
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
	l.endpoint.link.ask(nil, note{Kind: noteUnlisten, Port: l.port})
	l.forget()
	for _, a := range backlog {
		a.conn.Close()
	}
	return nil
}
