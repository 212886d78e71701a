// Package wire is the CBOR protocol of AOSP's Rust Weaver. Go programs usually
// want the client in host/hal instead.
package wire

import (
	"errors"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// Port is Weaver's name on the bus.
const Port = "com.android.trusty.weaver"

// A Slot holds one key, one value and one failure count.
type Slot int32

// A Config gives the number of slots and the exact sizes of keys and values.
type Config struct{ Slots, KeySize, ValueSize int32 }

// A ConfigRequest asks for the [Config].
type ConfigRequest struct{}

// Op implements [ipc.Request].
func (ConfigRequest) Op() ipc.Op[Config] { return ipc.Op[Config]{Code: 1, Name: "getConfig"} }

// A ReadRequest trades a slot's key for its value.
type ReadRequest struct {
	Slot Slot
	Key  []byte
}

// A ReadReply answers a [ReadRequest].
type ReadReply struct{ Value []byte }

// Op implements [ipc.Request].
func (ReadRequest) Op() ipc.Op[ReadReply] { return ipc.Op[ReadReply]{Code: 2, Name: "read"} }

// A WriteRequest replaces a slot for good. It needs no old key, works during a
// wait, and clears the failure count.
type WriteRequest struct {
	Slot       Slot
	Key, Value []byte
}

// Op implements [ipc.Request].
func (WriteRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 3, Name: "write"} }

// A ThrottleRequest asks about a slot's failures, and costs no guess. It is an
// extension of swtee's.
type ThrottleRequest struct{ Slot Slot }

// A ThrottleReply answers a [ThrottleRequest].
type ThrottleReply struct {
	WaitMS   int64 // the largest int64 means for good
	Failures uint32
}

// Op implements [ipc.Request].
func (ThrottleRequest) Op() ipc.Op[ThrottleReply] {
	return ipc.Op[ThrottleReply]{Code: 0x1000, Name: "getThrottle"}
}

// ErrFailed is every refusal but a wrong key, which is a [*throttle.WrongError],
// and a wait, which is a [*throttle.WaitError].
var ErrFailed = errors.New("weaver: FAILED")

const (
	statusFailed       = 1
	statusIncorrectKey = 2
	statusThrottle     = 3
)

// Dialect returns how Weaver refuses: [2, ms] for a wrong key, [3, ms] during a
// wait, and [1, 1] for all else.
func Dialect() ipc.Dialect {
	return ipc.Dialect{Refuse: refuse, Explain: explain, Vague: func(err error) bool { return errors.Is(err, ErrFailed) }}
}

func refuse(err error) ipc.Refusal {
	if waiting, ok := errors.AsType[*throttle.WaitError](err); ok {
		return ipc.Refusal{Status: statusThrottle, Detail: throttle.Milliseconds(waiting.Left), Name: "THROTTLE"}
	}
	if wrong, ok := errors.AsType[*throttle.WrongError](err); ok {
		return ipc.Refusal{Status: statusIncorrectKey, Detail: throttle.Milliseconds(wrong.Wait), Name: "INCORRECT_KEY"}
	}
	return ipc.Refusal{Status: statusFailed, Detail: statusFailed, Name: "FAILED"}
}

func explain(status int64, detail ipc.Item) error {
	var ms int64
	switch err := detail.Decode(&ms); {
	case status == statusFailed:
		return ErrFailed
	case err != nil:
		return err
	case status == statusIncorrectKey:
		return &throttle.WrongError{Wait: throttle.FromMilliseconds(ms)}
	case status == statusThrottle:
		return &throttle.WaitError{Left: throttle.FromMilliseconds(ms)}
	}
	return ipc.ErrMalformed.With("weaver status %d is unknown", status)
}
