package wire

import (
	"errors"
	"fmt"
	"math"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// An Error is a failure code of the wire. A wait is a [*throttle.WaitError].
type Error int32

// The failure codes.
const (
	// ErrGeneral covers a wrong password and every fault alike.
	ErrGeneral        Error = -1
	ErrNotImplemented Error = -3

	// The shared-secret operations use KeyMint's numbers.
	ErrInvalidArgument Error = -38
	ErrUnimplemented   Error = -100
	ErrUnknown         Error = -1000
)

func (e Error) Error() string { return "gatekeeper: " + e.name() }

func (e Error) name() string {
	switch e {
	case ErrGeneral:
		return "GENERAL_FAILURE"
	case ErrNotImplemented:
		return "NOT_IMPLEMENTED"
	case ErrInvalidArgument:
		return "INVALID_ARGUMENT"
	case ErrUnimplemented:
		return "UNIMPLEMENTED"
	case ErrUnknown:
		return "UNKNOWN_ERROR"
	}
	return fmt.Sprintf("error %d", int32(e))
}

const (
	statusError = -1
	statusRetry = -2
)

// Dialect returns how Gatekeeper refuses: [-2, ms] for a wait, which is clamped
// to 31 bits, and [-1, code] for all else.
func Dialect() ipc.Dialect {
	return ipc.Dialect{Refuse: refuse, Explain: explain, Vague: func(err error) bool { return errors.Is(err, ErrGeneral) }}
}

func refuse(err error) ipc.Refusal {
	var ms int64
	if waiting, ok := errors.AsType[*throttle.WaitError](err); ok {
		ms = waiting.Left.Milliseconds()
	} else if wrong, ok := errors.AsType[*throttle.WrongError](err); ok {
		ms = wrong.Wait.Milliseconds()
	}
	if ms > 0 {
		return ipc.Refusal{Status: statusRetry, Detail: min(ms, math.MaxInt32), Name: "RETRY_TIMEOUT"}
	}
	code, ok := errors.AsType[Error](err)
	if !ok {
		code = ErrGeneral
	}
	return ipc.Refusal{Status: statusError, Detail: code, Name: code.name()}
}

func explain(status int64, detail ipc.Item) error {
	var number int32
	switch err := detail.Decode(&number); {
	case err != nil:
		return err
	case status == statusRetry:
		return &throttle.WaitError{Left: throttle.FromMilliseconds(int64(number))}
	case status == statusError:
		return Error(number)
	}
	return ipc.ErrMalformed.With("gatekeeper status %d is unknown", status)
}
