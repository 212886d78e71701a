package ipc

import (
	"context"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A link joins one endpoint to the bus. It carries notes, and with some of
// them a descriptor. Both ends are private to this package, but an app that
// was built against an earlier release speaks it too: append to note and to
// the kinds, and change nothing.
type link struct {
	file    *os.File
	buffer  [maxNote]byte
	sending chan struct{} // held by the one sender whose deadline the file has

	mu      sync.Mutex
	lastID  uint64
	waiting map[uint64]chan answer // nil once the link is down
}

const (
	maxNote = 4096
	// linkTimeout bounds the wait for a peer that has stopped reading.
	linkTimeout = 5 * time.Second
	noFD        = -1
)

type noteKind int

const (
	noteAnswer noteKind = iota // either way: the outcome of the note with this ID

	noteListen   // to the bus: open Port, whose refusal is Data
	noteUnlisten // to the bus: close Port
	noteDial     // to the bus: connect me to Port; the answer has the socket
	noteCancel   // to the bus: stop waiting for the dial with this ID
	noteHungUp   // to the bus: the accepted channel with this ID is closed
	noteEvent    // to the bus: Data is an Event

	noteIncoming // to an endpoint: here is a channel from Peer to Port
	noteSettings // to an endpoint: Trace and Delay

	noteActivity // to the bus: I have joined, or have a call; take my pulse
	notePulse    // to an endpoint: the answer's Data is a Pulse
	noteShed     // to an endpoint: drop one of Port's clients from outside
	noteFault    // to an endpoint: Data is a Fault

	noteStruck // to the bus: Data is the ID of a Fault that is about to answer a call
	noteBegun  // to the bus: Data is the Event so far of the call with this ID, as its noteEvent will have
)

type note struct {
	Kind    noteKind
	ID      uint64
	Port    string
	Data    []byte
	Wait    bool
	Peer    Identity
	Outside bool // the channel comes from a socket
	Limit   int  // the largest request
	Trace   bool
	Delay   time.Duration
	Err     *Error
}

type answer struct {
	note
	fd int
}

func newLink(file *os.File) *link {
	return &link{file: file, sending: make(chan struct{}, 1), waiting: map[uint64]chan answer{}}
}

// send writes a note and a copy of fd, unless that is noFD.
func (l *link) send(n note, fd int) error { return l.sendBy(time.Now().Add(linkTimeout), n, fd) }

func (l *link) sendBy(deadline time.Time, n note, fd int) error {
	data, err := marshalMessage(n)
	if err != nil {
		return err
	}
	if len(data) > maxNote {
		return ErrTooBig
	}
	var rights []byte
	if fd != noFD {
		rights = unix.UnixRights(fd)
	}
	raw, err := l.file.SyscallConn()
	if err != nil {
		return ErrClosed
	}
	select {
	case l.sending <- struct{}{}:
		defer func() { <-l.sending }()
	case <-time.After(time.Until(deadline)):
		return ErrClosed
	}
	_ = l.file.SetWriteDeadline(deadline)
	waitErr := raw.Write(func(socket uintptr) bool {
		err = unix.Sendmsg(int(socket), data, rights, nil, unix.MSG_NOSIGNAL)
		return err != unix.EAGAIN //nolint:errorlint // a bare errno
	})
	if err != nil || waitErr != nil {
		return ErrClosed
	}
	return nil
}

// receive returns the next note and its descriptor, or noFD.
func (l *link) receive() (n note, fd int, err error) {
	raw, err := l.file.SyscallConn()
	if err != nil {
		return n, noFD, err
	}
	var size, rightsSize int
	rights := make([]byte, unix.CmsgSpace(4))
	waitErr := raw.Read(func(socket uintptr) bool {
		size, rightsSize, _, _, err = unix.Recvmsg(int(socket), l.buffer[:], rights, unix.MSG_CMSG_CLOEXEC)
		return err != unix.EAGAIN //nolint:errorlint // a bare errno
	})
	if err != nil || waitErr != nil {
		return n, noFD, io.EOF
	}
	fd = firstFD(rights[:rightsSize])
	if err := unmarshalLeniently(l.buffer[:size], &n); err != nil {
		closeFD(fd)
		return n, noFD, err
	}
	return n, fd, nil
}

// unmarshalLeniently ignores the fields that a later release has appended.
func unmarshalLeniently(data []byte, into any) error {
	var item Item
	if err := Unmarshal(data, &item); err != nil {
		return err
	}
	item.lenient = true
	return item.Decode(into)
}

// firstFD returns the first descriptor in rights, and closes any others.
func firstFD(rights []byte) int {
	first := noFD
	messages, _ := unix.ParseSocketControlMessage(rights)
	for _, message := range messages {
		fds, _ := unix.ParseUnixRights(&message)
		for _, fd := range fds {
			if first == noFD {
				first = fd
			} else {
				closeFD(fd)
			}
		}
	}
	return first
}

func closeFD(fd int) {
	if fd != noFD {
		_ = unix.Close(fd)
	}
}

// run passes answers to those who asked and other notes to handle, which owns
// the descriptor. It returns when the link is down.
func (l *link) run(handle func(n note, fd int)) {
	for {
		n, fd, err := l.receive()
		if err != nil {
			break
		}
		if n.Kind != noteAnswer {
			handle(n, fd)
		} else if asker := l.forget(n.ID); asker != nil {
			asker <- answer{n, fd}
		} else {
			closeFD(fd)
		}
	}
	l.file.Close()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, asker := range l.waiting {
		asker <- answer{note{Err: ErrClosed}, noFD}
	}
	l.waiting = nil
}

// ask sends a note and waits for its answer, or for ctx to end.
func (l *link) ask(ctx context.Context, n note) answer {
	reply := make(chan answer, 1)
	failed := answer{note{Err: ErrClosed}, noFD}
	l.mu.Lock()
	if l.waiting == nil {
		l.mu.Unlock()
		return failed
	}
	l.lastID++
	n.ID = l.lastID
	l.waiting[n.ID] = reply
	l.mu.Unlock()

	deadline := time.Now().Add(linkTimeout)
	if sooner, ok := ctx.Deadline(); ok && sooner.Before(deadline) {
		deadline = sooner
	}
	if l.sendBy(deadline, n, noFD) == nil {
		select {
		case a := <-reply:
			return a
		case <-ctx.Done():
			if n.Kind == noteDial {
				_ = l.send(note{Kind: noteCancel, ID: n.ID}, noFD)
			}
		}
	}
	if l.forget(n.ID) == nil {
		closeFD((<-reply).fd) // the answer came at the same moment
	}
	return failed
}

func (l *link) forget(id uint64) chan answer {
	l.mu.Lock()
	defer l.mu.Unlock()
	asker := l.waiting[id]
	delete(l.waiting, id)
	return asker
}
