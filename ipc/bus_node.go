package ipc

import (
	"context"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	maxPendingDials = 256
	maxRefusal      = 128
)

// A node is the bus's view of one endpoint. It believes nothing that the
// endpoint says about who it is.
type node struct {
	bus  *Bus
	id   Identity
	link *link
	gone chan struct{}

	activity chan struct{}

	// Guarded by bus.mu.
	channels     map[uint64]*channel // accepted and still open; nil once gone
	dials        map[uint64]context.CancelFunc
	begun        map[uint64]Event // traced calls in progress
	reports      bool             // it answers notePulse and noteShed, as an app built against b95c534 does not
	unresponsive bool             // it let a noteShed go unanswered, and has sent nothing since
}

type channel struct {
	port  *portState
	share share
	fd    int // the bus's copy of an outside client's socket
}

func newNode(b *Bus, id Identity, socket *os.File) *node {
	return &node{
		bus: b, id: id, link: newLink(socket), gone: make(chan struct{}), activity: make(chan struct{}, 1),
		channels: map[uint64]*channel{}, dials: map[uint64]context.CancelFunc{}, begun: map[uint64]Event{},
	}
}

func (n *node) run() {
	ctx, cancel := context.WithCancel(n.bus.ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { n.link.file.Close() })
	n.link.run(func(request note, fd int) {
		closeFD(fd)
		n.handle(ctx, request)
	})

	b := n.bus
	b.mu.Lock()
	defer b.mu.Unlock()
	b.tell(n.unanswered(n.id.Name + " ended, or lost power, during the call")...)
	for id, ch := range n.channels {
		if ch.fd != noFD {
			turnAway(ch.fd, ch.port.refusal)
			ch.fd = noFD
		}
		n.release(id)
	}
	n.channels = nil
	for _, port := range b.ports {
		if port.server == n {
			port.server = nil
		}
	}
	delete(b.nodes, n.id.Name)
	close(n.gone)
}

func (n *node) handle(ctx context.Context, request note) {
	b := n.bus
	var err error
	b.mu.Lock()
	n.unresponsive = false
	switch request.Kind {
	case noteActivity:
		n.reports = true
		n.announceActivity()
	case noteListen:
		err = n.listen(request)
	case noteUnlisten:
		if port := b.ports[request.Port]; port != nil && port.server == n {
			port.server = nil
		}
	case noteDial:
		err = n.startDial(ctx, request)
	case noteCancel:
		if cancel := n.dials[request.ID]; cancel != nil {
			cancel()
		}
	case noteHungUp:
		n.release(request.ID)
	case noteEvent, noteBegun:
		n.report(request)
	}
	b.mu.Unlock()
	if request.Kind == noteStruck {
		err = n.passOnStrike(request.Data)
	}
	if err != nil || slices.Contains([]noteKind{noteListen, noteUnlisten, noteStruck}, request.Kind) {
		_ = n.link.send(note{ID: request.ID, Err: AsError(err)}, noFD)
	}
}

func (n *node) listen(request note) error {
	b := n.bus
	port := b.ports[request.Port]
	switch {
	case port == nil || port.owner != n.id.Name:
		return ErrDenied.With("port %.80q is not in the manifest of %s", request.Port, n.id.Name)
	case port.server != nil:
		return ErrDenied.With("port %s is already open", port.Name)
	case len(request.Data) > maxRefusal:
		return ErrTooBig.With("a refusal has at most %d bytes", maxRefusal)
	}
	port.server, port.refusal = n, request.Data
	close(b.changed)
	b.changed = make(chan struct{})
	return nil
}

func (n *node) startDial(ctx context.Context, request note) error {
	if len(n.dials) >= maxPendingDials || n.dials[request.ID] != nil {
		return ErrBusy.With("%s is already making %d connections", n.id.Name, len(n.dials))
	}
	ctx, cancel := context.WithCancel(ctx)
	n.dials[request.ID] = cancel
	n.bus.tasks.start(func() {
		defer cancel()
		fd, limit, err := n.dial(ctx, request)
		_ = n.link.send(note{ID: request.ID, Limit: limit, Err: AsError(err)}, fd)
		closeFD(fd)
		n.bus.mu.Lock()
		defer n.bus.mu.Unlock()
		delete(n.dials, request.ID)
	})
	return nil
}

func (n *node) dial(ctx context.Context, request note) (fd, limit int, err error) {
	pair, err := socketPair(unix.SOCK_STREAM)
	if err != nil {
		return noFD, 0, err
	}
	defer closeFD(pair[1])
	if limit, err = n.bus.connect(ctx, n.id, request.Port, request.Wait, pair[1], false); err != nil {
		closeFD(pair[0])
		return noFD, 0, err
	}
	return pair[0], limit, nil
}

func (n *node) release(id uint64) {
	if ch := n.channels[id]; ch != nil {
		ch.port.open[ch.share]--
		closeFD(ch.fd)
		delete(n.channels, id)
	}
}
