package ipc

import (
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

type connKey struct{}

// Peer returns who is calling a handler.
func Peer(ctx context.Context) Identity {
	if conn, ok := ctx.Value(connKey{}).(*Conn); ok {
		return conn.peer
	}
	return Identity{}
}

// HungUp reports whether a handler's caller has died or stopped waiting.
func HungUp(ctx context.Context) bool {
	conn, ok := ctx.Value(connKey{}).(*Conn)
	return ok && conn.stream.hungUp()
}

// Serve opens one of this endpoint's ports and answers calls on it in the
// background, until the endpoint is closed.
//
// Each channel has a goroutine, which serves its calls in order; handlers must
// be safe for concurrent use. A handler's context lasts as long as its channel,
// so [context.AfterFunc] can free what a departed client left behind.
func (e *Endpoint) Serve(port string, mux *Mux) error {
	refusal, _ := mux.refuse(ErrClosed)
	listener, err := e.listen(port, refusal)
	if err != nil {
		return err
	}
	s := &server{endpoint: e, mux: mux, started: time.Now(), sockets: map[*session]bool{}}
	started := e.tasks.start(func() {
		for {
			a, err := listener.accept(e.ctx)
			if err != nil {
				return
			}
			session := s.admit(a)
			e.tasks.start(func() { s.serve(session) })
		}
	})
	if !started {
		return ErrClosed
	}
	return nil
}

type server struct {
	endpoint *Endpoint
	mux      *Mux
	started  time.Time

	mu      sync.Mutex
	sockets map[*session]bool
}

type session struct {
	conn *Conn
	// waitingSince is when the server began to wait for this client to send or
	// to read; it is in the far future while a handler runs.
	waitingSince atomic.Int64
}

func (s *server) admit(a arrival) *session {
	newcomer := &session{conn: a.conn}
	newcomer.waitingSince.Store(int64(time.Since(s.started)))
	if !a.outside {
		return newcomer
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.sockets) >= crowdedSockets {
		stalest := newcomer
		for other := range s.sockets {
			if other.waitingSince.Load() < stalest.waitingSince.Load() {
				stalest = other
			}
		}
		stalest.conn.Close()
		delete(s.sockets, stalest)
	}
	s.sockets[newcomer] = true
	return newcomer
}

func (s *server) serve(session *session) {
	conn := session.conn
	ctx, cancel := context.WithCancel(context.WithValue(s.endpoint.ctx, connKey{}, conn))
	defer func() {
		cancel()
		// If the endpoint has closed, the bus still holds the socket, and sends the refusal.
		if s.endpoint.ctx.Err() == nil {
			conn.Close()
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.sockets, session)
	}()
	for {
		request, err := conn.read()
		if errors.Is(err, ErrTooBig) {
			refusal, _ := s.mux.refuse(err)
			_ = conn.write(refusal) // there is no finding the next frame, so hang up
		}
		if err != nil {
			return
		}
		session.waitingSince.Store(math.MaxInt64)
		reply := s.answer(ctx, request)
		session.waitingSince.Store(int64(time.Since(s.started)))
		err = conn.write(reply)
		clear(request)
		clear(reply)
		if err != nil {
			return
		}
	}
}

func (s *server) answer(ctx context.Context, request []byte) []byte {
	e := s.endpoint
	start := time.Now()
	if delay := time.Duration(e.delay.Load()); delay > 0 {
		sleep(ctx, delay)
	}
	reply, event := s.mux.dispatch(ctx, request)
	if e.Tracing() && !s.mux.Untraced {
		event.From, event.Duration = Peer(ctx).Name, time.Since(start)
		e.Report(event)
	}
	return reply
}
