package ipc

import (
	"context"
	"errors"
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
	_, err := e.listen(port, refusal, &server{endpoint: e, port: port, mux: mux, outsiders: crowd{sessions: map[*session]bool{}}})
	return err
}

type server struct {
	endpoint  *Endpoint
	port      string
	mux       *Mux
	outsiders crowd
	buffers   buffers // for requests
}

// admit serves a channel in the background, unless the endpoint has closed.
func (s *server) admit(conn *Conn, outside bool) bool {
	newcomer := &session{conn: conn}
	if outside {
		s.outsiders.add(newcomer)
	}
	return s.endpoint.tasks.start(func() { s.serve(newcomer) })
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
		s.outsiders.remove(session)
	}()
	for {
		size, err := conn.readSize()
		if errors.Is(err, ErrTooBig) {
			refusal, _ := s.mux.refuse(err)
			_ = conn.write(refusal) // there is no finding the next frame, so hang up
		}
		if err != nil || s.serveCall(ctx, session, size) != nil {
			return
		}
	}
}

// serveCall reads a request of the given size, and answers it.
func (s *server) serveCall(ctx context.Context, session *session, size int) error {
	if size > inlineSize {
		// The room is kept until the client has read the reply, which may be as large.
		if err := s.endpoint.intake.reserve(ctx, session, size); err != nil {
			return err
		}
		defer s.endpoint.intake.release(session)
	}
	request := s.buffers.borrowSized(size)
	defer s.buffers.giveBack(request)
	for filled := session.conn.takePending(request); filled < size; {
		n, err := session.conn.stream.Read(request[filled:])
		if err != nil {
			return err
		}
		filled += n
		session.progress()
	}
	session.called.Store(true)
	session.await(awaitNothing)
	reply := s.answer(ctx, session, request)
	defer clear(reply)
	session.await(awaitReading)
	return session.conn.write(reply)
}

func (s *server) answer(ctx context.Context, session *session, request []byte) []byte {
	if reply, asked := s.mux.tellCause(request, session.cause); asked {
		return reply
	}
	e := s.endpoint
	start := time.Now()
	var call uint64
	if e.Tracing() && !s.mux.Untraced {
		// The bus hears of it now, in case it is never answered.
		call = e.traced.Add(1)
		e.sendEvent(noteBegun, call, Event{From: Peer(ctx).Name, Op: s.mux.opName(request)})
	}
	if delay := time.Duration(e.delay.Load()); delay > 0 {
		sleep(ctx, delay)
	}
	e.beginCall()
	reply, event, why := s.dispatch(ctx, request)
	session.cause = why
	e.endCall()
	if call != 0 || e.Tracing() && !s.mux.Untraced {
		event.From, event.Duration = Peer(ctx).Name, time.Since(start)
		e.sendEvent(noteEvent, call, event)
	}
	return reply
}

func (s *server) dispatch(ctx context.Context, request []byte) ([]byte, Event, cause) {
	if fault, struck := s.endpoint.faults.strike(s.port, s.mux, request); struck {
		s.endpoint.announceStrike(ctx, fault)
		return fault.answer(s.mux)
	}
	return s.mux.dispatch(ctx, request)
}
