package ipc

import (
	"context"
	"sync/atomic"
)

// A Pulse is what an endpoint is doing about its calls at one moment. From a series
// of them, whoever runs an app can tell one that hangs from one that is busy.
type Pulse struct {
	Silent   bool   // it did not say, so nothing else is known
	Calls    int64  // received and not yet answered
	Answered uint64 // in all
	// Occupied means that it has a reason to take long: it is waiting for another
	// endpoint, or is in [Endpoint.Compute].
	Occupied bool
}

// activity is an endpoint's own count.
type activity struct {
	calls, occupations atomic.Int64
	answered           atomic.Uint64
	announced          atomic.Bool // the bus has had a noteActivity since it last took the pulse
}

// occupy is a no-op for the nil activity of a channel from outside the bus.
func (a *activity) occupy(n int64) {
	if a != nil {
		a.occupations.Add(n)
	}
}

// Compute runs work that keeps a processor busy for long, so that the endpoint is
// not taken for hung meanwhile. An app calls tee.Env.Compute, which uses this.
func (e *Endpoint) Compute(work func()) {
	e.activity.occupy(1)
	defer e.activity.occupy(-1)
	work()
}

// beginCall tells the bus of the first call after each pulse, so that nobody has
// to poll an idle endpoint.
func (e *Endpoint) beginCall() {
	e.activity.calls.Add(1)
	if !e.activity.announced.Swap(true) {
		_ = e.link.send(note{Kind: noteActivity}, noFD) // fails only if the bus is gone or stopped
	}
}

func (e *Endpoint) endCall() {
	e.activity.answered.Add(1)
	e.activity.calls.Add(-1)
}

func (e *Endpoint) answerPulse(id uint64) {
	a := &e.activity
	a.announced.Store(false) // first, so that a call which the pulse misses is announced
	data, err := Marshal(Pulse{Calls: a.calls.Load(), Answered: a.answered.Load(), Occupied: a.occupations.Load() > 0})
	_ = e.link.send(note{ID: id, Data: data, Err: AsError(err)}, noFD) // the bus takes no answer for silence
}

// Stirred returns a channel that yields when the named endpoint has had a call or a
// new client. It is for one receiver, and lasts until the endpoint is replaced.
func (b *Bus) Stirred(name string) <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if n := b.nodes[name]; n != nil {
		return n.activity
	}
	return nil
}

func (n *node) announceActivity() {
	select {
	case n.activity <- struct{}{}:
	default:
	}
}

// Pulse asks the named endpoint what it is doing, and waits until ctx ends. One that
// cannot report its calls, for being built against an early swtee, seems to have none.
func (b *Bus) Pulse(ctx context.Context, name string) (pulse Pulse) {
	b.mu.Lock()
	n := b.nodes[name]
	if n != nil && !n.reports {
		defer b.mu.Unlock()
		return Pulse{Occupied: len(n.dials) > 0}
	}
	b.mu.Unlock()
	if n == nil {
		return Pulse{Silent: true}
	}
	a := n.link.ask(ctx, note{Kind: notePulse})
	closeFD(a.fd)
	if a.Err != nil || unmarshalLeniently(a.Data, &pulse) != nil {
		return Pulse{Silent: true}
	}
	return pulse
}
