package ipc

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// An Endpoint is one party's place on the bus.
type Endpoint struct {
	link  *link
	ctx   context.Context // ends when the link does
	stop  context.CancelFunc
	tasks tasks

	tracing  atomic.Bool
	traced   atomic.Uint64 // calls, so far
	delay    atomic.Int64
	activity activity
	intake   *intake
	faults   faults

	mu        sync.Mutex
	listeners map[string]*Listener
	conns     map[*Conn]bool // nil once closed
}

// NewEndpoint joins the bus through a socket from [Bus.Attach], which it takes over.
func NewEndpoint(socket *os.File) (*Endpoint, error) {
	file, err := pollable(socket)
	if err != nil {
		return nil, err
	}
	e := &Endpoint{link: newLink(file), intake: newIntake(), listeners: map[string]*Listener{}, conns: map[*Conn]bool{}}
	e.ctx, e.stop = context.WithCancel(context.Background())
	_ = e.link.send(note{Kind: noteActivity}, noFD) // if the bus is gone, run finds that out
	e.tasks.start(func() {
		e.link.run(e.handle)
		e.stop()
		e.dropChannels()
	})
	return e, nil
}

// Close leaves the bus, as a crash would: ports close, channels hang up, and
// calls in flight fail. It waits for the handlers that are running.
func (e *Endpoint) Close() error {
	e.link.file.Close()
	e.tasks.close()
	return nil
}

func (e *Endpoint) dropChannels() {
	e.mu.Lock()
	conns := e.conns
	e.conns = nil
	e.mu.Unlock()
	for conn := range conns {
		// No shutdown: the bus still has to answer outside clients.
		conn.closeOnce.Do(func() { conn.stream.Close() })
	}
}

func (e *Endpoint) handle(n note, fd int) {
	switch n.Kind {
	case noteSettings:
		e.tracing.Store(n.Trace)
		e.delay.Store(int64(n.Delay))
		_ = e.link.send(note{ID: n.ID}, noFD)
	case notePulse:
		e.answerPulse(n.ID)
	case noteFault:
		_ = e.link.send(note{ID: n.ID, Err: AsError(e.arm(n.Data))}, noFD)
	case noteShed:
		e.mu.Lock()
		listener := e.listeners[n.Port]
		e.mu.Unlock()
		answer := note{ID: n.ID}
		if listener == nil || listener.server == nil || !listener.server.outsiders.shed() {
			answer.Err = ErrBusy
		}
		_ = e.link.send(answer, noFD)
	case noteIncoming:
		hungUp := func() { _ = e.link.send(note{Kind: noteHungUp, ID: n.ID}, noFD) }
		if fd == noFD { // this process is out of descriptors
			hungUp()
			return
		}
		conn := e.adopt(fd, hungUp)
		conn.peer, conn.recvLimit = n.Peer, n.Limit
		e.mu.Lock()
		listener := e.listeners[n.Port]
		e.mu.Unlock()
		if listener == nil || !listener.offer(conn, n.Outside) {
			conn.Close()
		}
	}
}

// adopt makes a Conn that lasts no longer than the endpoint.
func (e *Endpoint) adopt(fd int, onClose func()) *Conn {
	conn := newConn(os.NewFile(uintptr(fd), "channel"))
	conn.onClose = func() {
		e.mu.Lock()
		delete(e.conns, conn)
		e.mu.Unlock()
		onClose()
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.conns == nil {
		conn.stream.Close()
	} else {
		e.conns[conn] = true
	}
	return conn
}

// Dial opens a channel to a port, without waiting for its server to accept. It
// returns [ErrNotFound] if the port is not open, [ErrDenied] if the port does
// not admit this endpoint, and [ErrBusy] if the port is at its limit.
func (e *Endpoint) Dial(ctx context.Context, port string) (*Conn, error) {
	return e.dial(ctx, port, false)
}

// DialWait is like Dial, but waits for the port to open.
func (e *Endpoint) DialWait(ctx context.Context, port string) (*Conn, error) {
	for {
		conn, err := e.dial(ctx, port, true)
		// ErrClosed while we are still attached means that the server was dying.
		if !errors.Is(err, ErrClosed) || e.ctx.Err() != nil || !sleep(ctx, time.Millisecond) {
			return conn, err
		}
	}
}

func (e *Endpoint) dial(ctx context.Context, port string, wait bool) (*Conn, error) {
	if !validName(port) {
		return nil, ErrNotFound.With("%.80q is not a valid name", port)
	}
	e.activity.occupy(1)
	a := e.link.ask(ctx, note{Kind: noteDial, Port: port, Wait: wait})
	e.activity.occupy(-1)
	if deadline, ok := ctx.Deadline(); ok && a.Err != nil && !time.Now().Before(deadline) {
		<-ctx.Done() // the link may notice the deadline a moment before ctx does
	}
	switch {
	case a.Err != nil && ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case a.Err != nil:
		return nil, a.Err
	case a.fd == noFD:
		return nil, ErrBusy.With("this process is out of descriptors")
	}
	conn := e.adopt(a.fd, func() {})
	conn.sendLimit, conn.dialer = a.Limit, &e.activity
	return conn, nil
}

// Dialer dials a port on the bus, waiting up to two seconds for a server that
// is restarting.
func (e *Endpoint) Dialer(port string) Dialer {
	return func(ctx context.Context) (*Conn, error) {
		ctx, cancel := context.WithTimeoutCause(ctx, restartGrace, ErrNotFound.With("%.80q is not open", port))
		defer cancel()
		return e.DialWait(ctx, port)
	}
}

// Client returns a client for a port on the bus. A call fails after timeout,
// unless that is zero; with a timeout, apps that call each other cannot wait for
// each other for good.
func (e *Endpoint) Client(port string, dialect Dialect, timeout time.Duration) *Client {
	client := NewClient(e.Dialer(port), dialect)
	client.timeout = timeout
	return client
}
