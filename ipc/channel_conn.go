package ipc

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	headerSize = 4
	// maxFrame bounds every message. A port usually sets a lower limit on
	// what is sent to it.
	maxFrame = 32 << 20
	// inlineSize is the largest frame that is read or written in one piece.
	inlineSize = 4096 + headerSize
	// tailSize is more than any refusal; see [Conn.write].
	tailSize = 2 * maxRefusal
)

// A Conn is one end of a channel. It keeps message boundaries, and its queue
// is the kernel's socket buffer: Send waits while that is full. One goroutine
// may send while another receives.
//
// An error, including a cancelled context, ends the channel, since a frame may
// be half moved. The exception is a message too big to send.
type Conn struct {
	stream               *stream
	peer                 Identity
	sendLimit, recvLimit int
	// A Client waits replyLimit for each reply, unless that is zero, and then returns late.
	replyLimit time.Duration
	late       error
	// A Client asks alive, if set, whether a slow reply is still worth waiting for.
	alive func(context.Context) error
	// A Client asks for the cause of a vague refusal, if asksCause is set.
	asksCause bool
	// A Client passes each error of a call through amend, if that is set.
	amend amender
	// A Client shows each exchange to tap, if that is set.
	tap func(request, reply []byte)
	// dialer counts a wait for a message as a wait for another endpoint. It is nil
	// unless an endpoint dialed the channel.
	dialer *activity

	buffer  [inlineSize]byte
	pending []byte // the part of buffer that is read but not yet delivered

	closeOnce sync.Once
	onClose   func()
}

// NewConn speaks the framing on a connected stream socket, which it takes over.
func NewConn(connected *os.File) (*Conn, error) {
	file, err := pollable(connected)
	if err != nil {
		return nil, err
	}
	return newConn(file), nil
}

func newConn(s socket) *Conn {
	return &Conn{stream: newStream(s), sendLimit: maxFrame, recvLimit: maxFrame}
}

// Peer returns who connected. It is set on the accepting side only.
func (c *Conn) Peer() Identity { return c.peer }

// Send delivers one message. It returns [ErrTooBig] for a message beyond the
// port's limit, and [ErrClosed] once the peer has hung up.
func (c *Conn) Send(ctx context.Context, message []byte) error {
	defer c.watch(ctx)()
	return explain(ctx, c.write(message))
}

// Receive returns the next message. Messages sent before a hang-up are still
// delivered; after them it returns [ErrClosed]. It returns [ErrTooBig], without
// reading the message, when the peer announces one beyond the port's limit.
func (c *Conn) Receive(ctx context.Context) ([]byte, error) {
	defer c.watch(ctx)()
	c.dialer.occupy(1)
	defer c.dialer.occupy(-1)
	message, err := c.read()
	return message, explain(ctx, err)
}

// Close hangs up.
func (c *Conn) Close() error {
	var err error
	c.closeOnce.Do(func() {
		// The bus may hold a copy of the descriptor, which Close alone would
		// leave connected.
		_ = control(c.stream, func(fd int) error { return unix.Shutdown(fd, unix.SHUT_RDWR) })
		err = c.stream.Close()
		if c.onClose != nil {
			c.onClose()
		}
	})
	return err
}

// watch interrupts I/O when ctx ends, until stop is called.
func (c *Conn) watch(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, func() { _ = c.stream.SetDeadline(time.Unix(1, 0)) })
}

func explain(ctx context.Context, err error) error {
	if _, ours := err.(*Error); err == nil || ours { //nolint:errorlint // never wrapped here
		return err
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return ErrClosed
}

func frame(message []byte) []byte {
	framed := make([]byte, 0, headerSize+len(message))
	return append(binary.BigEndian.AppendUint32(framed, uint32(len(message))), message...)
}

func (c *Conn) write(message []byte) error {
	if len(message) > c.sendLimit {
		return ErrTooBig.With("%d bytes, and the limit is %d", len(message), c.sendLimit)
	}
	if headerSize+len(message) <= inlineSize {
		framed := frame(message)
		defer clear(framed)
		_, err := c.stream.Write(framed)
		return err
	}
	// A long write can stop anywhere if this process dies, and the bus then appends
	// a refusal. Holding the tail back for one indivisible write ensures that the
	// refusal can never complete a truncated message.
	header, tail := binary.BigEndian.AppendUint32(nil, uint32(len(message))), len(message)-tailSize
	for _, part := range [][]byte{header, message[:tail], message[tail:]} {
		if _, err := c.stream.Write(part); err != nil {
			return err
		}
	}
	return nil
}

func (c *Conn) read() ([]byte, error) {
	size, err := c.readSize()
	if err != nil {
		return nil, err
	}
	message := make([]byte, min(size, len(c.pending)))
	if c.takePending(message) == size {
		return message, nil
	}
	// Memory grows as bytes arrive, not on the peer's word.
	whole := bytes.NewBuffer(message)
	_, err = io.CopyN(whole, c.stream, int64(size-len(message)))
	return whole.Bytes(), err
}

// readSize reads the header of the next frame.
func (c *Conn) readSize() (int, error) {
	if len(c.pending) < headerSize {
		kept := copy(c.buffer[:], c.pending)
		n, err := io.ReadAtLeast(c.stream, c.buffer[kept:], headerSize-kept)
		c.pending = c.buffer[:kept+n]
		if err != nil {
			return 0, err
		}
	}
	announced := binary.BigEndian.Uint32(c.pending)
	if uint64(announced) > uint64(c.recvLimit) {
		return 0, ErrTooBig.With("%d bytes, and the limit is %d", announced, c.recvLimit)
	}
	c.pending = c.pending[headerSize:]
	return int(announced), nil
}

// takePending fills the start of message with what was read along with its header.
func (c *Conn) takePending(message []byte) int {
	n := copy(message, c.pending)
	clear(c.pending[:n]) // it may hold a password
	c.pending = c.pending[n:]
	return n
}
