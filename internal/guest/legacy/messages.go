package legacy

import (
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// MaxMessage is the size of the largest payload, in either direction.
const MaxMessage = 4096

// Gatekeeper's commands, as Cuttlefish numbers them. Trusty's numbers are twice these.
const (
	commandEnroll         = 0
	commandVerify         = 1
	commandDeleteUser     = 2
	commandDeleteAllUsers = 3
)

// Every message starts with a status and a user ID. A request's status is
// statusOK, and a reply's user ID is zero.
const (
	statusOK             = 0
	statusInvalid        = 1 // also a wrong password
	statusRetry          = 2 // followed by the wait in milliseconds
	statusUnknown        = 3
	statusNoMemory       = 4
	statusNotImplemented = 5
)

func message(status uint32, uid wire.UID) []byte {
	return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(nil, status), uint32(uid))
}

// Refusal returns the payload with which Gatekeeper reports an error.
func Refusal(err error) []byte {
	if waiting, ok := errors.AsType[*throttle.WaitError](err); ok {
		// The HAL hands the number on as a signed one.
		ms := min(waiting.Left.Milliseconds(), math.MaxInt32)
		return binary.LittleEndian.AppendUint32(message(statusRetry, 0), uint32(ms))
	}
	switch {
	case errors.Is(err, wire.ErrGeneral), errors.Is(err, ipc.ErrMalformed), errors.Is(err, ipc.ErrTooBig):
		return message(statusInvalid, 0)
	case errors.Is(err, wire.ErrNotImplemented):
		return message(statusNotImplemented, 0)
	}
	return message(statusUnknown, 0)
}

// parseReply is the inverse of [Refusal]. For a success, it returns the fields that
// follow the user ID.
func parseReply(payload []byte) (*fields, error) {
	reply := &fields{rest: payload}
	status, _ := reply.uint32(), reply.uint32()
	var refusal error
	switch status {
	case statusOK:
		return reply, nil
	case statusRetry:
		refusal = &throttle.WaitError{Left: time.Duration(reply.uint32()) * time.Millisecond}
	case statusInvalid, statusUnknown, statusNoMemory:
		refusal = wire.ErrGeneral
	case statusNotImplemented:
		refusal = wire.ErrNotImplemented
	default:
		return nil, ipc.ErrMalformed.With("status %d is unknown", status)
	}
	if !reply.whole() {
		return nil, ipc.ErrMalformed.With("a refusal with status %d has %d bytes", status, len(payload))
	}
	return nil, refusal
}
