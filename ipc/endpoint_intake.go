package ipc

import (
	"context"
	"sync"
	"time"
)

const (
	// maxIntake is how many bytes of large requests an endpoint holds at once.
	maxIntake = 32 << 20
	// While others wait for room, a client loses its own if it has moved no byte for
	// longestStall, or has not sent its request or read its reply in slowestTransfer.
	longestStall    = 250 * time.Millisecond
	slowestTransfer = 5 * time.Second
)

// An intake shares out the memory for requests that do not fit a channel's own buffer.
// One that has no room yet stays in the kernel's socket buffer, and its sender waits.
type intake struct {
	turn  chan struct{} // held by the first in line
	freed chan struct{}

	mu   sync.Mutex
	held map[*session]int
	used int
}

func newIntake() *intake {
	return &intake{turn: make(chan struct{}, 1), freed: make(chan struct{}, 1), held: map[*session]int{}}
}

// reserve waits in line for room, which the session keeps until release.
func (in *intake) reserve(ctx context.Context, s *session, size int) error {
	select {
	case in.turn <- struct{}{}:
		defer func() { <-in.turn }()
	case <-ctx.Done():
		return ErrClosed
	}
	for !in.take(s, size) {
		if s.conn.stream.closed() {
			return ErrClosed
		}
		in.dropStalled()
		select {
		case <-in.freed:
		case <-time.After(longestStall / 10):
		case <-ctx.Done():
			return ErrClosed
		}
	}
	return nil
}

func (in *intake) take(s *session, size int) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.used+size > maxIntake {
		return false
	}
	s.await(awaitRequest) // the time in line was not the client's fault
	in.held[s] = size
	in.used += size
	return true
}

func (in *intake) dropStalled() {
	var stalled *session
	in.mu.Lock()
	for s := range in.held {
		if s.stalled() {
			stalled = s
			break
		}
	}
	in.mu.Unlock()
	if stalled != nil {
		stalled.conn.Close()
	}
}

func (in *intake) release(s *session) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.used -= in.held[s]
	delete(in.held, s)
	select {
	case in.freed <- struct{}{}:
	default:
	}
}
