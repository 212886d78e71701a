// Package wire is the protocol of the OemLock app, in swtee's own dialect.
package wire

import "github.com/swtee/swtee/ipc"

// Port is OemLock's name on the bus.
const Port = "swtee.oemlock"

// State says whether the bootloader is locked, and who agrees to unlocking it.
type State struct {
	AllowedByCarrier bool
	AllowedByDevice  bool // the switch in Android's developer options
	Locked           bool
}

// Allowed reports whether the bootloader may be unlocked.
func (s State) Allowed() bool { return s.AllowedByCarrier && s.AllowedByDevice }

// A Field is one thing to ask or to set. The numbers are Cuttlefish's.
type Field uint32

// The fields. Allowed follows from the first two, and cannot be set.
const (
	AllowedByCarrier Field = 0
	AllowedByDevice  Field = 1
	Allowed          Field = 2
	Locked           Field = 3
)

// A GetRequest asks for the [State].
type GetRequest struct{}

// Op implements [ipc.Request].
func (GetRequest) Op() ipc.Op[State] { return ipc.Op[State]{Code: 1, Name: "get"} }

// A SetRequest changes one field. The reply is the [State] once that is durable.
type SetRequest struct {
	Field Field
	Value bool
}

// Op implements [ipc.Request].
func (SetRequest) Op() ipc.Op[State] { return ipc.Op[State]{Code: 2, Name: "set"} }
