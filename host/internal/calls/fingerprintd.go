package calls

import (
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// Fingers answers [ListFingers].
type Fingers struct {
	Names           []string
	AuthenticatorID uint64
	Failures        uint32
	Wait            time.Duration
}

// NewChallenge starts an enrollment.
type NewChallenge struct{ User wire.UID }

// Op implements [ipc.Request].
func (NewChallenge) Op() ipc.Op[uint64] { return ipc.Op[uint64]{Code: 1, Name: "generateChallenge"} }

// EnrollFinger adds a finger, given a password token for the challenge.
type EnrollFinger struct {
	User   wire.UID
	Finger string
	Token  authtoken.Token
}

// Op implements [ipc.Request].
func (EnrollFinger) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 2, Name: "enroll"} }

// ListFingers describes a user's fingers.
type ListFingers struct{ User wire.UID }

// Op implements [ipc.Request].
func (ListFingers) Op() ipc.Op[Fingers] { return ipc.Op[Fingers]{Code: 3, Name: "list"} }

// RemoveFinger removes one finger.
type RemoveFinger struct {
	User   wire.UID
	Finger string
}

// Op implements [ipc.Request].
func (RemoveFinger) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 4, Name: "remove"} }

// RemoveAllFingers removes all of a user's fingers.
type RemoveAllFingers struct{ User wire.UID }

// Op implements [ipc.Request].
func (RemoveAllFingers) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 5, Name: "removeAll"} }

// Touch puts a finger on the sensor.
type Touch struct {
	User   wire.UID
	Finger string
}

// Op implements [ipc.Request].
func (Touch) Op() ipc.Op[authtoken.Token] { return ipc.Op[authtoken.Token]{Code: 6, Name: "touch"} }

// Authenticate starts a prompt, which lasts no longer than the channel.
type Authenticate struct {
	User      wire.UID
	Challenge uint64
}

// Op implements [ipc.Request].
func (Authenticate) Op() ipc.Op[uint64] { return ipc.Op[uint64]{Code: 7, Name: "authenticate"} }

// AwaitPrompt waits for the end of a prompt.
type AwaitPrompt struct{ Prompt uint64 }

// Op implements [ipc.Request].
func (AwaitPrompt) Op() ipc.Op[authtoken.Token] {
	return ipc.Op[authtoken.Token]{Code: 8, Name: "await"}
}

// CancelPrompt ends a prompt.
type CancelPrompt struct{ Prompt uint64 }

// Op implements [ipc.Request].
func (CancelPrompt) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 9, Name: "cancel"} }

// NewResetChallenge is answered with the challenge for a [ResetLockout], or with
// zero if the user has no failures to clear.
type NewResetChallenge struct{ User wire.UID }

// Op implements [ipc.Request].
func (NewResetChallenge) Op() ipc.Op[uint64] {
	return ipc.Op[uint64]{Code: 10, Name: "generateResetChallenge"}
}

// ResetLockout clears a user's failures, given a password token for the challenge.
type ResetLockout struct {
	User  wire.UID
	Token authtoken.Token
}

// Op implements [ipc.Request].
func (ResetLockout) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 11, Name: "resetLockout"} }
