package ipc

import (
	"context"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// restartGrace is how long a socket's client waits for a port whose app is down.
const restartGrace = 2 * time.Second

// A Bus connects endpoints to each other's ports. Only a device makes one: an
// app or a client has no need of it.
type Bus struct {
	ctx   context.Context
	stop  context.CancelFunc
	tasks tasks

	clientLimit int          // of those from outside, at all ports together
	parked      atomic.Int64 // clients that wait for an app to restart

	mu       sync.Mutex
	changed  chan struct{} // closed and replaced when a port opens
	ports    map[string]*portState
	nodes    map[string]*node
	uuids    map[string]UUID // of every name that was ever attached
	delays   map[string]time.Duration
	watchers map[*func(Event)]bool
	onStrike func(id int)
	lastID   uint64

	configuring sync.Mutex // keeps settings notes in order
}

// portState outlives the port's app, so that nobody can take the name of an
// app that is being restarted.
type portState struct {
	Port
	owner   string
	server  *node // nil unless the port is open
	refusal []byte
	open    map[share]int // channels
}

// NewBus returns a bus with nothing attached.
func NewBus() *Bus {
	b := &Bus{
		changed: make(chan struct{}), ports: map[string]*portState{}, nodes: map[string]*node{},
		uuids: map[string]UUID{}, delays: map[string]time.Duration{}, watchers: map[*func(Event)]bool{},
		clientLimit: clientLimit(),
	}
	b.ctx, b.stop = context.WithCancel(context.Background())
	return b
}

// Close detaches every endpoint and stops every listener given to Expose.
func (b *Bus) Close() error {
	b.stop()
	b.tasks.close()
	return nil
}

// Attach admits an endpoint, reserves its ports, and returns the socket to give
// to [NewEndpoint], in this process or another. Whoever holds that socket is id.
// It replaces an earlier endpoint of the same identity.
func (b *Bus) Attach(id Identity, ports ...Port) (*os.File, error) {
	b.mu.Lock()
	earlier := b.nodes[id.Name]
	uuid, known := b.uuids[id.Name]
	b.mu.Unlock()
	if known && uuid != id.UUID {
		return nil, fmt.Errorf("the name %s is taken", id.Name)
	}
	if earlier != nil {
		earlier.link.file.Close()
		<-earlier.gone
	}

	b.configuring.Lock()
	defer b.configuring.Unlock()
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.reserve(id, ports); err != nil {
		return nil, err
	}
	pair, err := socketPair(unix.SOCK_SEQPACKET)
	if err != nil {
		return nil, err
	}
	n := newNode(b, id, os.NewFile(uintptr(pair[0]), "bus"))
	if settings := b.settingsFor(n); settings.Trace || settings.Delay > 0 {
		_ = n.link.send(settings, noFD) // the socket is new, so there is room
	}
	if !b.tasks.start(n.run) {
		n.link.file.Close()
		closeFD(pair[1])
		return nil, ErrClosed
	}
	b.nodes[id.Name], b.uuids[id.Name] = n, id.UUID
	return os.NewFile(uintptr(pair[1]), "bus"), nil
}

func (b *Bus) reserve(id Identity, ports []Port) error {
	if !validName(id.Name) {
		return fmt.Errorf("name %.80q must be 1 to %d letters, digits, dots, dashes or underscores", id.Name, maxPortName)
	}
	if len(ports) > maxPortsPerApp {
		return fmt.Errorf("%s has %d ports, and the limit is %d", id.Name, len(ports), maxPortsPerApp)
	}
	for i, port := range ports {
		if err := port.check(); err != nil {
			return err
		}
		if slices.ContainsFunc(ports[:i], func(p Port) bool { return p.Name == port.Name }) {
			return fmt.Errorf("port %s is declared twice", port.Name)
		}
		if taken := b.ports[port.Name]; taken != nil && taken.owner != id.Name {
			return fmt.Errorf("port %s belongs to %s", port.Name, taken.owner)
		}
	}
	for _, port := range ports {
		if b.ports[port.Name] == nil {
			b.ports[port.Name] = &portState{owner: id.Name, open: map[share]int{}}
		}
		b.ports[port.Name].Port = port
	}
	return nil
}

// connect gives a copy of fd to the server of a port. If the caller is outside
// the device and all goes well, the bus keeps fd for [turnAway].
func (b *Bus) connect(ctx context.Context, caller Identity, name string, wait bool, fd int, outside bool) (limit int, err error) {
	b.mu.Lock()
	port, err := b.find(ctx, caller, name, wait)
	if err != nil {
		b.mu.Unlock()
		return 0, err
	}
	share, most := port.shareOf(caller, outside)
	if port.open[share] >= most {
		b.mu.Unlock()
		return 0, ErrBusy.With("port %s takes %d", name, most)
	}
	port.open[share]++
	b.lastID++
	server := port.server
	incoming := note{Kind: noteIncoming, ID: b.lastID, Port: name, Peer: caller, Outside: outside, Limit: port.maxMessage()}
	ch := &channel{port: port, share: share, fd: noFD}
	server.channels[incoming.ID] = ch
	b.mu.Unlock()

	server.announceActivity()
	err = server.link.send(incoming, fd)

	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case err != nil:
		server.release(incoming.ID)
	case outside && server.channels[incoming.ID] == ch:
		ch.fd = fd
	case outside && server.channels == nil:
		turnAway(fd, port.refusal)
	case outside:
		closeFD(fd)
	}
	return incoming.Limit, err
}

// A share is a set of callers whose channels to a port count toward one limit.
type share struct {
	outside bool
	caller  string // empty for all of them
}

// shareOf gives each endpoint a share of its own, unless the port has chosen a
// total. An app that leaks channels then cannot lock the others out of storage.
func (p *portState) shareOf(caller Identity, outside bool) (_ share, most int) {
	switch {
	case outside:
		return share{outside: true}, maxSockets
	case p.MaxChannels > 0:
		return share{}, p.MaxChannels
	}
	return share{caller: caller.Name}, maxChannels
}

// find returns an open port that admits the caller. It releases b.mu to wait.
func (b *Bus) find(ctx context.Context, caller Identity, name string, wait bool) (*portState, error) {
	for {
		port := b.ports[name]
		switch {
		case port != nil && !port.admits(caller):
			return nil, ErrDenied.With("port %s does not admit %s", name, caller.Name)
		case port != nil && port.server != nil:
			return port, nil
		case !wait || ctx.Err() != nil:
			return nil, ErrNotFound.With("%.80q", name)
		}
		changed := b.changed
		b.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		b.mu.Lock()
	}
}

// Slow makes the named endpoint wait before it serves each call.
func (b *Bus) Slow(name string, delay time.Duration) {
	b.configure(func() { b.delays[name] = delay })
}

// configure makes a change, and waits up to a second until the endpoints have heard of it.
func (b *Bus) configure(change func()) {
	b.configuring.Lock()
	defer b.configuring.Unlock()
	ctx, cancel := context.WithTimeout(b.ctx, time.Second)
	defer cancel()
	var told sync.WaitGroup
	b.mu.Lock()
	change()
	for _, n := range b.nodes {
		settings := b.settingsFor(n)
		told.Go(func() { closeFD(n.link.ask(ctx, settings).fd) })
	}
	b.mu.Unlock()
	told.Wait()
}

func (b *Bus) settingsFor(n *node) note {
	return note{Kind: noteSettings, Trace: len(b.watchers) > 0, Delay: b.delays[n.id.Name]}
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
