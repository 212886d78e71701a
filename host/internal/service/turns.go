package service

import (
	"context"
	"sync"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/ipc"
)

// Turns make the calls about one user wait for each other, and for nobody else's.
// The zero Turns are ready for use.
type Turns struct {
	mu    sync.Mutex
	taken map[wire.UID]chan struct{} // each is closed when that user's turn ends
}

// Take waits for a user's turn, and returns the function that ends it. It gives up
// if the caller has gone meanwhile, so that no guess is spent unheard.
func (t *Turns) Take(ctx context.Context, user wire.UID) (done func(), err error) {
	done, ahead := t.try(user)
	if done != nil {
		return done, nil
	}
	late := ipc.ErrTimeout.With("earlier calls for user %d have taken %v", user, calls.TurnTimeout)
	waiting, cancel := context.WithTimeoutCause(ctx, calls.TurnTimeout, late)
	defer cancel()
	for done == nil {
		select {
		case <-ahead:
		case <-waiting.Done():
			return nil, context.Cause(waiting)
		}
		if ipc.HungUp(ctx) {
			return nil, ipc.ErrClosed
		}
		done, ahead = t.try(user)
	}
	return done, nil
}

// try takes the turn if it is free, and otherwise returns what to wait for.
func (t *Turns) try(user wire.UID) (done func(), ahead <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if ended := t.taken[user]; ended != nil {
		return nil, ended
	}
	if t.taken == nil {
		t.taken = map[wire.UID]chan struct{}{}
	}
	ended := make(chan struct{})
	t.taken[user] = ended
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.taken, user)
		close(ended)
	}, nil
}
