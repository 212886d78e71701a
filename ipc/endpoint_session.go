package ipc

import (
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// What a server may be waiting for a client to do.
const (
	awaitNothing = 0
	awaitRequest = unix.POLLIN
	awaitReading = unix.POLLOUT
)

// A session is a channel that a server answers calls on.
type session struct {
	conn   *Conn
	called atomic.Bool // it has sent a whole request
	cause  cause       // of the latest call's refusal; only the session's goroutine uses it

	mu       sync.Mutex
	awaiting int16
	since    time.Time // when that wait began
	moved    time.Time // when the client last sent some of its request, or else since
}

func (s *session) await(event int16) {
	now := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.awaiting, s.since, s.moved = event, now, now
}

func (s *session) progress() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.moved = time.Now()
}

// waitingSince returns false while a handler runs.
func (s *session) waitingSince() (time.Time, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.since, s.awaiting != awaitNothing
}

// stalled reports whether the client is too slow to be worth a large buffer.
func (s *session) stalled() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.awaiting == awaitNothing:
		return false
	case time.Since(s.since) > slowestTransfer:
		return true
	}
	// If the socket is ready, it is the server that is slow.
	return time.Since(s.moved) > longestStall && s.conn.stream.poll(s.awaiting)&s.awaiting == 0
}

// A crowd is the sessions that have come to one port from outside.
type crowd struct {
	mu       sync.Mutex
	sessions map[*session]bool
}

func (c *crowd) add(s *session) {
	c.mu.Lock()
	crowded := len(c.sessions) >= crowdedSockets
	c.mu.Unlock()
	if crowded {
		c.shed()
	}
	s.await(awaitRequest)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sessions[s] = true
}

func (c *crowd) remove(s *session) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.sessions, s)
}

// shed hangs up on a client that is keeping the server waiting, if there is one.
func (c *crowd) shed() bool {
	s := c.takeStalest()
	if s != nil {
		s.conn.Close()
	}
	return s != nil
}

// takeStalest chooses among the clients that have made a call or among those that have not,
// whichever are more. A flood of either kind then displaces its own kind.
func (c *crowd) takeStalest() *session {
	type kind struct {
		count   int
		stalest *session
		since   time.Time
	}
	var unused, used kind
	c.mu.Lock()
	defer c.mu.Unlock()
	for s := range c.sessions {
		since, waiting := s.waitingSince()
		if !waiting {
			continue
		}
		k := &unused
		if s.called.Load() {
			k = &used
		}
		k.count++
		if k.stalest == nil || since.Before(k.since) {
			k.stalest, k.since = s, since
		}
	}
	chosen := unused.stalest
	if used.count > unused.count {
		chosen = used.stalest
	}
	delete(c.sessions, chosen)
	return chosen
}
