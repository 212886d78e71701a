package legacy

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"sync/atomic"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

const handleSize = 58

// A Line lends a stream to a Gatekeeper for one exchange, with a deadline. After an
// error from use, it must not lend that stream again.
type Line func(use func(io.ReadWriter) error) error

// A Client calls a Gatekeeper on the legacy wire, as Cuttlefish's HAL does. It is
// safe for concurrent use.
type Client struct {
	line Line
	// Cuttlefish's own Gatekeeper never answers the two commands that delete. Silence
	// counts as "not implemented".
	ignoresDeletes atomic.Bool
}

// NewClient returns a client.
func NewClient(line Line) *Client { return &Client{line: line} }

func (c *Client) call(command uint32, payload []byte) (*fields, error) {
	deletes := command >= commandDeleteUser
	if deletes && c.ignoresDeletes.Load() {
		return nil, wire.ErrNotImplemented
	}
	var reply []byte
	err := c.line(func(stream io.ReadWriter) (err error) {
		reply, err = exchange(stream, command, payload)
		if deletes && errors.Is(err, os.ErrDeadlineExceeded) {
			c.ignoresDeletes.Store(true)
			return nil
		}
		return err
	})
	switch {
	case err != nil:
		return nil, err
	case deletes && c.ignoresDeletes.Load():
		return nil, wire.ErrNotImplemented
	}
	return parseReply(reply)
}

func exchange(stream io.ReadWriter, command uint32, payload []byte) ([]byte, error) {
	if _, err := stream.Write(Request(command, payload)); err != nil {
		return nil, err
	}
	answered, size, err := ReadHeader(stream)
	switch {
	case err != nil:
		return nil, err
	case answered != command|replyBit:
		return nil, ipc.ErrMalformed.With("the reply's command is %#x", answered)
	case size > MaxMessage:
		return nil, ipc.ErrTooBig.With("a reply of %d bytes, and the limit is %d", size, MaxMessage)
	}
	reply := make([]byte, size)
	_, err = io.ReadFull(stream, reply)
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
