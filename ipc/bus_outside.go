package ipc

import (
	"context"
	"errors"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// A client from outside costs the bus's process up to two descriptors. The device
	// keeps ownDescriptors for itself, and never takes more than maxClients.
	ownDescriptors = 384
	maxClients     = 4096
	// A port with fewer than fewClients takes another even if no room can be made, so
	// that a crowd at one socket cannot close the others.
	fewClients = 8
	// shedTimeout is how long a server has to choose a client to drop.
	shedTimeout = 2 * time.Second
)

// clientLimit returns how many clients from outside this process can afford in all.
func clientLimit() int {
	limit := unix.Rlimit{Cur: 1024}
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) // or the usual one stands
	descriptors := int(min(limit.Cur, ownDescriptors+2*maxClients))
	return max((descriptors-ownDescriptors)/2, descriptors/8)
}

// Expose offers a port to the normal world at a listener from [ListenUnix], which the bus takes
// over. Each connection is handed to the port's app as it is. If that app dies,
// its clients get the refusal of the port's dialect and then a hang-up.
func (b *Bus) Expose(listener net.Listener, port string) {
	context.AfterFunc(b.ctx, func() { listener.Close() })
	b.tasks.start(func() {
		defer listener.Close()
		for {
			conn, err := listener.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil { // out of descriptors, for now
				sleep(b.ctx, 50*time.Millisecond)
			} else if fd, err := detach(conn); err == nil {
				b.admit(fd, port)
			}
		}
	})
}

// admit hands over a socket, or turns its client away.
func (b *Bus) admit(fd int, name string) {
	if !b.makeRoom(name) {
		b.refuse(fd, name)
		return
	}
	err := b.deliver(b.ctx, fd, name, false)
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrClosed) {
		b.park(fd, name)
	} else if err != nil {
		b.refuse(fd, name)
	}
}

func (b *Bus) deliver(ctx context.Context, fd int, name string, wait bool) error {
	_, err := b.connect(ctx, Identity{Name: "client"}, name, wait, fd, true)
	return err
}

// park keeps a client until its port's app is back.
func (b *Bus) park(fd int, name string) {
	if b.parked.Add(1) > int64(b.clientLimit/4) {
		b.parked.Add(-1)
		b.refuse(fd, name)
		return
	}
	b.tasks.start(func() {
		defer b.parked.Add(-1)
		ctx, cancel := context.WithTimeout(b.ctx, restartGrace)
		defer cancel()
		err := b.deliver(ctx, fd, name, true)
		for errors.Is(err, ErrClosed) && sleep(ctx, time.Millisecond) {
			err = b.deliver(ctx, fd, name, true) // the app was dying; wait for the next
		}
		if err != nil {
			b.refuse(fd, name)
		}
	})
}

func (b *Bus) refuse(fd int, name string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var refusal []byte
	if port := b.ports[name]; port != nil {
		refusal = port.refusal
	}
	turnAway(fd, refusal)
}

// makeRoom reports whether a port may have another client. At the limit, the port
// that has the most drops one.
func (b *Bus) makeRoom(name string) bool {
	b.mu.Lock()
	var fullest *portState
	var total, most, own int
	for _, port := range b.ports {
		clients := port.open[share{outside: true}]
		total += clients
		if clients > most {
			fullest, most = port, clients
		}
		if port.Name == name {
			own = clients
		}
	}
	var server *node
	if fullest != nil {
		server = b.nodes[fullest.owner]
	}
	b.mu.Unlock()
	if total < b.clientLimit || server == nil {
		return true
	}
	return server.shed(fullest) || own < fewClients
}

// shed drops one of a port's clients. Its server knows best which, and refuses if all
// are in the middle of a call. If it cannot be asked, the bus drops the oldest.
func (n *node) shed(port *portState) bool {
	b := n.bus
	b.mu.Lock()
	canAsk, name := n.reports && !n.unresponsive && len(port.refusal) > 0, port.Name
	b.mu.Unlock()
	if canAsk {
		ctx, cancel := context.WithTimeout(b.ctx, shedTimeout)
		defer cancel()
		a := n.link.ask(ctx, note{Kind: noteShed, Port: name})
		closeFD(a.fd)
		if a.Err == nil || errors.Is(a.Err, ErrBusy) {
			return a.Err == nil
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	n.unresponsive = n.unresponsive || canAsk
	return n.dropOldest(port)
}

func (n *node) dropOldest(port *portState) bool {
	var oldest uint64
	for id, ch := range n.channels {
		if ch.port == port && ch.fd != noFD && (oldest == 0 || id < oldest) {
			oldest = id
		}
	}
	if oldest == 0 {
		return false
	}
	_ = unix.Shutdown(n.channels[oldest].fd, unix.SHUT_RDWR) // with no refusal, since the server may yet write
	n.release(oldest)
	return true
}

// turnAway answers whatever call is in flight on a socket, and hangs up.
func turnAway(fd int, refusal []byte) {
	defer closeFD(fd)
	// Refusing further requests first tells an idle client, when it next
	// writes, that nothing was delivered and that it may simply reconnect.
	_ = unix.Shutdown(fd, unix.SHUT_RD)
	if len(refusal) > 0 {
		_ = unix.Sendto(fd, frame(refusal), unix.MSG_NOSIGNAL|unix.MSG_DONTWAIT, nil)
	}
	_ = unix.Shutdown(fd, unix.SHUT_WR)
}

// StopRequests takes no more requests from those outside who are connected now, but at
// one port. It comes before a power cut, so that a client whom the first app to die has
// refused does not reach the last with its next call, and connects again instead.
func (b *Bus) StopRequests(exceptPort string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, n := range b.nodes {
		for _, ch := range n.channels {
			if ch.fd != noFD && ch.port.Name != exceptPort {
				_ = unix.Shutdown(ch.fd, unix.SHUT_RD) // it may have hung up already
			}
		}
	}
}
