package legacy

import (
	"context"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// Gatekeeper is the part of [hal.Gatekeeper] that the legacy wire reaches.
type Gatekeeper interface {
	Enroll(ctx context.Context, uid wire.UID, password []byte) (hal.Enrollment, error)
	Reenroll(ctx context.Context, uid wire.UID, handle wire.Handle, current, password []byte) (hal.Enrollment, error)
	Verify(ctx context.Context, uid wire.UID, challenge uint64, handle wire.Handle, password []byte) (authtoken.Token, error)
	DeleteUser(ctx context.Context, uid wire.UID) error
	DeleteAllUsers(ctx context.Context) error
}

// Answer has a Gatekeeper carry out one request. It returns the payload of a
// success, or an error for [Refusal].
func Answer(ctx context.Context, gatekeeper Gatekeeper, command uint32, payload []byte) ([]byte, error) {
	request := &fields{rest: payload}
	status, uid := request.uint32(), wire.UID(request.uint32())
	switch {
	case command > commandDeleteAllUsers:
		return nil, wire.ErrNotImplemented
	case status != statusOK:
		return nil, ipc.ErrMalformed.With("a request with status %d", status)
	case command == commandEnroll:
		return enroll(ctx, gatekeeper, uid, request)
	case command == commandVerify:
		return verify(ctx, gatekeeper, uid, request)
	case !request.whole():
		return nil, ipc.ErrMalformed.With("a request to delete has 8 bytes")
	case command == commandDeleteUser:
		return message(statusOK, 0), gatekeeper.DeleteUser(ctx, uid)
	}
	return message(statusOK, 0), gatekeeper.DeleteAllUsers(ctx)
}

func enroll(ctx context.Context, gatekeeper Gatekeeper, uid wire.UID, request *fields) (_ []byte, err error) {
	password, current, handle := request.blob(), request.blob(), request.blob()
	if !request.whole() {
		return nil, ipc.ErrMalformed.With("a request to enroll has two passwords and a handle")
	}
	var enrolled hal.Enrollment
	if len(handle) == 0 {
		enrolled, err = gatekeeper.Enroll(ctx, uid, password)
	} else {
		enrolled, err = gatekeeper.Reenroll(ctx, uid, handle, current, password)
	}
	if err != nil {
		return nil, err
	}
	return appendBlob(message(statusOK, 0), enrolled.Handle), nil
}

func verify(ctx context.Context, gatekeeper Gatekeeper, uid wire.UID, request *fields) ([]byte, error) {
	challenge, handle, password := request.uint64(), request.blob(), request.blob()
	if !request.whole() {
		return nil, ipc.ErrMalformed.With("a request to verify has a challenge, a handle and a password")
	}
	token, err := gatekeeper.Verify(ctx, uid, challenge, handle, password)
	if err != nil {
		return nil, err
	}
	encoded, err := token.MarshalBinary()
	if err != nil {
		return nil, err
	}
	const noReenroll = 0
	return append(appendBlob(message(statusOK, 0), encoded), noReenroll), nil
}
