package legacy

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

const (
	replyTimeout = 30 * time.Second
	// deleteTimeout is shorter, because Cuttlefish's own Gatekeeper never answers
	// the two commands that delete. Silence counts as "not implemented".
	deleteTimeout = 10 * time.Second

	handleSize = 58
)

// A Stream is a way to a Gatekeeper on the legacy wire.
type Stream interface {
	io.ReadWriteCloser
	SetDeadline(time.Time) error
}

// A Client calls a Gatekeeper on the legacy wire, as Cuttlefish's HAL does. It is
// safe for concurrent use, and has one request in flight.
type Client struct {
	stream        Stream
	deleteTimeout time.Duration

	mu             sync.Mutex
	ignoresDeletes bool
	// broken is set once the next frame cannot be found, and fails all later calls.
	broken error
}

// NewClient takes over a stream.
func NewClient(stream Stream) *Client { return &Client{stream: stream, deleteTimeout: deleteTimeout} }

// Close closes the stream.
func (c *Client) Close() error { return c.stream.Close() }

func (c *Client) call(command uint32, payload []byte) (*fields, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	deletes, timeout := command >= commandDeleteUser, replyTimeout
	if deletes {
		timeout = c.deleteTimeout
	}
	switch {
	case c.broken != nil:
		return nil, c.broken
	case deletes && c.ignoresDeletes:
		return nil, wire.ErrNotImplemented
	}
	reply, err := c.exchange(command, payload, timeout)
	if deletes && errors.Is(err, os.ErrDeadlineExceeded) {
		c.ignoresDeletes = true
		return nil, wire.ErrNotImplemented
	}
	if err != nil {
		c.broken = fmt.Errorf("the legacy wire, at command %d: %w", command, err)
		return nil, c.broken
	}
	return parseReply(reply)
}

func (c *Client) exchange(command uint32, payload []byte, timeout time.Duration) ([]byte, error) {
	if err := c.stream.SetDeadline(time.Now().Add(replyTimeout)); err != nil {
		return nil, err
	}
	if _, err := c.stream.Write(Request(command, payload)); err != nil {
		return nil, err
	}
	if err := c.stream.SetDeadline(time.Now().Add(timeout)); err != nil {
		return nil, err
	}
	answered, size, err := ReadHeader(c.stream)
	switch {
	case err != nil:
		return nil, err
	case answered != command|replyBit:
		return nil, ipc.ErrMalformed.With("the reply's command is %#x", answered)
	case size > MaxMessage:
		return nil, ipc.ErrTooBig.With("a reply of %d bytes, and the limit is %d", size, MaxMessage)
	}
	reply := make([]byte, size)
	_, err = io.ReadFull(c.stream, reply)
	return reply, err
}

func (c *Client) enroll(_ context.Context, r wire.EnrollRequest) (wire.EnrollReply, error) {
	var current, currentHandle []byte
	if r.CurrentPassword != nil {
		current = *r.CurrentPassword
	}
	if r.CurrentHandle != nil {
		currentHandle = *r.CurrentHandle
	}
	request := appendBlob(message(statusOK, r.UID), r.NewPassword)
	reply, err := c.call(commandEnroll, appendBlob(appendBlob(request, current), currentHandle))
	if err != nil {
		return wire.EnrollReply{}, err
	}
	handle := reply.blob()
	if !reply.whole() || len(handle) != handleSize {
		return wire.EnrollReply{}, ipc.ErrMalformed.With("the reply to enroll is not one handle of %d bytes", handleSize)
	}
	// This wire has the SID only inside the handle.
	return wire.EnrollReply{SID: int64(binary.LittleEndian.Uint64(handle[1:])), Handle: handle}, nil
}

func (c *Client) verify(_ context.Context, r wire.VerifyRequest) (wire.VerifyReply, error) {
	request := binary.LittleEndian.AppendUint64(message(statusOK, r.UID), uint64(r.Challenge))
	reply, err := c.call(commandVerify, appendBlob(appendBlob(request, r.Handle), r.Password))
	if err != nil {
		return wire.VerifyReply{}, err
	}
	encoded, reenroll := reply.blob(), reply.take(1)
	var token authtoken.Token
	if !reply.whole() || token.UnmarshalBinary(encoded) != nil {
		return wire.VerifyReply{}, ipc.ErrMalformed.With("the reply to verify is not an auth token and a flag")
	}
	return wire.VerifyReply{Reenroll: reenroll[0] != 0, Token: wire.Token(token)}, nil
}

func (c *Client) deleteUser(_ context.Context, r wire.DeleteUserRequest) (struct{}, error) {
	return struct{}{}, c.delete(commandDeleteUser, r.UID)
}

func (c *Client) deleteAllUsers(context.Context, wire.DeleteAllUsersRequest) (struct{}, error) {
	return struct{}{}, c.delete(commandDeleteAllUsers, 0)
}

func (c *Client) delete(command uint32, uid wire.UID) error {
	reply, err := c.call(command, message(statusOK, uid))
	if err != nil {
		return err
	}
	if !reply.whole() {
		return ipc.ErrMalformed.With("the reply to delete does not have 8 bytes")
	}
	return nil
}
