package ipc

import (
	"context"
	"sync/atomic"
	"time"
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
	announced          atomic.Bool // the bus has had a noteStirred since it last took the pulse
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
		_ = e.link.send(note{Kind: noteStirred}, noFD) // fails only if the bus is gone or stopped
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
		return n.stirred
	}
	return nil
}

func (n *node) stir() {
	select {
	case n.stirred <- struct{}{}:
	default:
	}
}

// Pulse asks the named endpoint what it is doing, and waits until ctx ends.
func (b *Bus) Pulse(ctx context.Context, name string) Pulse {
	b.mu.Lock()
	n := b.nodes[name]
	reports := n != nil && n.reports
	b.mu.Unlock()
	switch {
	case n == nil:
		return Pulse{Silent: true}
	case reports:
		return n.askPulse(ctx)
	}
	return n.inferPulse(ctx)
}

func (n *node) askPulse(ctx context.Context) (pulse Pulse) {
	a := n.link.ask(ctx, note{Kind: notePulse})
	closeFD(a.fd)
	if a.Err != nil || unmarshalLeniently(a.Data, &pulse) != nil {
		return Pulse{Silent: true}
	}
	return pulse
}

// inferPulse stands in for an endpoint of the first release, which has no pulse. Its
// relays count its calls, and it may be waiting for any busy server that it has dialed.
func (n *node) inferPulse(ctx context.Context) Pulse {
	b := n.bus
	b.mu.Lock()
	pulse := Pulse{Answered: n.relayed.Load()}
	pulse.Occupied = len(n.dials) > 0 || b.delays[n.id.Name] > 0 || time.Now().Before(n.slowedUntil)
	pulse.Calls = n.relayedCalls()
	var servers []*node
	for _, server := range b.nodes {
		switch {
		case server == n || !server.serves(n.id.Name):
		case server.reports && b.delays[server.id.Name] == 0:
			servers = append(servers, server)
		case server.reports || server.relayedCalls() > 0:
			pulse.Occupied = true
		}
	}
	b.mu.Unlock()
	for _, server := range servers {
		theirs := server.askPulse(ctx)
		pulse.Occupied = pulse.Occupied || theirs.Silent || theirs.Calls > 0
	}
	return pulse
}

func (n *node) relayedCalls() (calls int64) {
	for _, ch := range n.channels {
		if ch.relay != nil && ch.relay.awaitsServer() {
			calls++
		}
	}
	return calls
}

func (n *node) serves(caller string) bool {
	for _, ch := range n.channels {
		if !ch.share.outside && ch.caller == caller {
			return true
		}
	}
	return false
}
