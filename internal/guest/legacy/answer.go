package legacy

import (
	"context"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// Answer has a Gatekeeper on the CBOR wire carry out one request. It returns the payload
// of a success, or an error for [Refusal].
func Answer(ctx context.Context, gatekeeper *ipc.Client, command uint32, payload []byte) ([]byte, error) {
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
		_, err := ipc.Call(ctx, gatekeeper, wire.DeleteUserRequest{UID: uid})
		return message(statusOK, 0), err
	}
	_, err := ipc.Call(ctx, gatekeeper, wire.DeleteAllUsersRequest{})
	return message(statusOK, 0), err
}

func enroll(ctx context.Context, gatekeeper *ipc.Client, uid wire.UID, request *fields) ([]byte, error) {
	password, current, handle := request.blob(), request.blob(), wire.Handle(request.blob())
	if !request.whole() {
		return nil, ipc.ErrMalformed.With("a request to enroll has two passwords and a handle")
	}
	translated := wire.EnrollRequest{UID: uid, NewPassword: password}
	if len(handle) > 0 {
		translated.CurrentHandle, translated.CurrentPassword = &handle, &current
	}
	enrolled, err := ipc.Call(ctx, gatekeeper, translated)
	if err != nil {
		return nil, err
	}
	return appendBlob(message(statusOK, 0), enrolled.Handle), nil
}

func verify(ctx context.Context, gatekeeper *ipc.Client, uid wire.UID, request *fields) ([]byte, error) {
	challenge, handle, password := request.uint64(), request.blob(), request.blob()
	if !request.whole() {
		return nil, ipc.ErrMalformed.With("a request to verify has a challenge, a handle and a password")
	}
	verified, err := ipc.Call(ctx, gatekeeper, wire.VerifyRequest{UID: uid, Challenge: int64(challenge), Handle: handle, Password: password})
	if err != nil {
		return nil, err
	}
	encoded, err := authtoken.Token(verified.Token).MarshalBinary()
	if err != nil {
		return nil, err
	}
	const noReenroll = 0
	return append(appendBlob(message(statusOK, 0), encoded), noReenroll), nil
}
