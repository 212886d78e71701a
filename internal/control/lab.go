package control

import (
	"time"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
)

// ErrNotLab is how any other device refuses the requests in this file.
var ErrNotLab = &ipc.Error{
	Kind: "device.not_lab", Cause: "this is not a lab device",
	Remedy: "a device is a lab device only from birth: run `swtee serve --lab` in a new state directory",
}

// ErrInvalid refuses a value that can never be right. Android's services use the same kind.
var ErrInvalid = &ipc.Error{Kind: "service.invalid", Cause: "invalid request"}

// A RebootRequest cuts the power, and is answered when the device has booted again.
type RebootRequest struct{}

// Op implements [ipc.Request].
func (RebootRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 4, Name: "reboot"} }

// An AdvanceRequest moves the clock, and is answered with its new reading.
type AdvanceRequest struct{ By time.Duration }

// Op implements [ipc.Request].
func (AdvanceRequest) Op() ipc.Op[time.Duration] {
	return ipc.Op[time.Duration]{Code: 5, Name: "advance"}
}

// A SnapshotRequest saves the device under a name.
type SnapshotRequest struct{ Name string }

// Op implements [ipc.Request].
func (SnapshotRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 7, Name: "snapshot"} }

// A RestoreRequest reboots into a snapshot.
type RestoreRequest struct{ Name string }

// Op implements [ipc.Request].
func (RestoreRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 8, Name: "restore"} }

// An ArmRequest makes a fault strike the Nth RPMB write from now. The zero
// request clears every fault.
type ArmRequest struct {
	Fault wire.WriteFault
	Nth   int
}

// Op implements [ipc.Request].
func (ArmRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 9, Name: "armFault"} }

// An ExpireRequest wears out the RPMB write counter.
type ExpireRequest struct{}

// Op implements [ipc.Request].
func (ExpireRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 10, Name: "expireCounter"} }

// A CrashRequest kills an app, which is then restarted.
type CrashRequest struct{ App string }

// Op implements [ipc.Request].
func (CrashRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 11, Name: "crash"} }

// A SlowRequest makes an app wait before each call.
type SlowRequest struct {
	App   string
	Delay time.Duration
}

// Op implements [ipc.Request].
func (SlowRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 12, Name: "slow"} }

// A FailCallRequest has an app refuse the Nth call of an operation from now, and
// Times calls in all, without running them.
type FailCallRequest struct {
	App, Operation string
	Code           string // an error's name, or its number in decimal
	Nth, Times     int
}

// Op implements [ipc.Request].
func (FailCallRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 20, Name: "failCall"} }

// A RebootWithRequest reboots with the settings of a file, which the device reads.
type RebootWithRequest struct {
	Path string // absolute
}

// Op implements [ipc.Request].
func (RebootWithRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 21, Name: "rebootWith"} }

// A SnapshotsRequest asks for the names of the snapshots, sorted.
type SnapshotsRequest struct{}

// Op implements [ipc.Request].
func (SnapshotsRequest) Op() ipc.Op[[]string] { return ipc.Op[[]string]{Code: 22, Name: "snapshots"} }

// A DeleteSnapshotRequest removes a snapshot.
type DeleteSnapshotRequest struct{ Name string }

// Op implements [ipc.Request].
func (DeleteSnapshotRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 23, Name: "deleteSnapshot"} }

// A RebootSetRequest reboots with some settings changed, and the rest as they are.
type RebootSetRequest struct {
	Changes []string // each as KEY=VALUE, such as boot.os_patch_level=202606
	Dir     string   // absolute; a relative path in a value starts there
	Path    string   // if not empty, the changes are to the settings of this file
}

// Op implements [ipc.Request].
func (RebootSetRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 24, Name: "rebootSet"} }

// A StruckRequest asks what the lab has done since a time that could have failed a
// call. The reply has the commands, such as "swtee lab fault power-cut".
type StruckRequest struct {
	Since int64 // in nanoseconds from the start of 1970, by the machine's clock
}

// Op implements [ipc.Request].
func (StruckRequest) Op() ipc.Op[[]string] { return ipc.Op[[]string]{Code: 25, Name: "struck"} }

// A ConfirmRequest has the user confirm a message, as in Android's Protected
// Confirmation. The reply is the token for KeyMint's finish, which keystore gets too.
type ConfirmRequest struct{ Message []byte }

// Op implements [ipc.Request].
func (ConfirmRequest) Op() ipc.Op[[]byte] { return ipc.Op[[]byte]{Code: 26, Name: "confirm"} }
