package ipc

import (
	"encoding/binary"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// relayLinger is how long a relay tries to deliver the last words of its server.
const relayLinger = 5 * time.Second

// A relay stands between a client and an endpoint of the first release, which does
// not say when a call is unanswered. It passes bytes on unchanged, and counts frames.
type relay struct {
	client, server *os.File
	refusal        []byte // for a client from outside, when the server goes
	node           *node

	requests, replies atomic.Int64
	delivering        atomic.Bool // the wait is for the client to read, and no fault of the server's
}

// sendRelayed gives the node a channel that leads, by way of a new relay, to a copy of client.
func (n *node) sendRelayed(incoming note, client int, refusal []byte) (*relay, error) {
	copied, err := unix.FcntlInt(uintptr(client), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("dup", err)
	}
	pair, err := socketPair(unix.SOCK_STREAM)
	if err != nil {
		closeFD(copied)
		return nil, err
	}
	defer closeFD(pair[1])
	if err := n.link.send(incoming, pair[1]); err != nil {
		closeFD(copied)
		closeFD(pair[0])
		return nil, err
	}
	r := &relay{client: os.NewFile(uintptr(copied), "client"), server: os.NewFile(uintptr(pair[0]), "server"), node: n}
	if incoming.Outside {
		r.refusal = refusal
	}
	n.bus.tasks.start(r.run) // the caller is a task, so this starts
	return r, nil
}

func (r *relay) awaitsServer() bool {
	return r.requests.Load() > r.replies.Load() && !r.delivering.Load()
}

// run returns when the server has hung up, or after finish.
func (r *relay) run() {
	var requests sync.WaitGroup
	requests.Go(r.passRequests)
	r.passReplies()
	r.server.Close()
	refusal := r.refusal
	if r.replies.Load() > r.requests.Load() { // the server has refused an unfinished request itself
		refusal = nil
	}
	_ = control(r.client, func(fd int) error { // it is open until the next line
		refuseAndShut(fd, refusal)
		return nil
	})
	r.client.Close()
	requests.Wait()
}

// finish ends the relay after a while, even if a side has stopped reading.
func (r *relay) finish(after time.Duration) {
	_ = r.client.SetWriteDeadline(time.Now().Add(after)) // these fail if it has ended already
	_ = r.server.SetReadDeadline(time.Now().Add(after))
}

func (r *relay) passRequests() {
	var frames frameCounter
	var buffer [inlineSize]byte
	for {
		n, err := r.client.Read(buffer[:])
		if err != nil {
			break
		}
		if ended := frames.scan(buffer[:n]); ended > 0 {
			r.requests.Add(ended)
			r.node.stir()
		}
		_, err = r.server.Write(buffer[:n])
		clear(buffer[:n]) // it may hold a password
		if err != nil {
			return
		}
	}
	how := unix.SHUT_WR // the client may still be reading
	if newStream(r.client).hungUp() {
		how = unix.SHUT_RDWR
	}
	_ = control(r.server, func(fd int) error { return unix.Shutdown(fd, how) }) // fails if the relay is ending
}

func (r *relay) passReplies() {
	var frames frameCounter
	var buffer [inlineSize]byte
	for {
		n, err := r.server.Read(buffer[:])
		if err != nil {
			return
		}
		ended := frames.scan(buffer[:n])
		r.replies.Add(ended)
		r.node.relayed.Add(uint64(ended))
		r.delivering.Store(true)
		_, err = r.client.Write(buffer[:n])
		r.delivering.Store(false)
		clear(buffer[:n])
		if err != nil {
			r.refusal = nil // it could complete a truncated reply
			return
		}
		r.node.stir() // more requests may be waiting behind that reply
	}
}

// A frameCounter finds the ends of frames in a stream that arrives in pieces.
type frameCounter struct {
	header []byte // as much of it as has come
	left   uint32 // of the body, once the header is whole
}

func (f *frameCounter) scan(data []byte) (ended int64) {
	for len(data) > 0 {
		if len(f.header) < headerSize {
			f.header, data = append(f.header, data[0]), data[1:]
			if len(f.header) < headerSize {
				continue
			}
			f.left = binary.BigEndian.Uint32(f.header)
		}
		body := min(f.left, uint32(len(data)))
		f.left, data = f.left-body, data[body:]
		if f.left == 0 {
			f.header = f.header[:0]
			ended++
		}
	}
	return ended
}
