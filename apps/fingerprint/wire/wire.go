// Package wire is the protocol of the fingerprint app. Android leaves that to
// each vendor, so this one is swtee's own. Go programs usually want
// host/fingerprintd, or the client in host/hal.
package wire

import (
	"time"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// Port is the app's name on the bus.
const Port = "swtee.fingerprint"

// Limits.
const (
	MaxFingers = 5  // for each user
	MaxName    = 32 // bytes
)

// The app's refusals. A bad enrollment token is [authtoken.ErrRefused].
var (
	ErrNoFingers     = &ipc.Error{Kind: "fingerprint.no_fingers", Cause: "no finger is enrolled", Remedy: "run `swtee finger enroll`"}
	ErrUnknownFinger = &ipc.Error{Kind: "fingerprint.unknown", Cause: "no such finger is enrolled", Remedy: "`swtee finger list` shows them"}
	ErrEnrolled      = &ipc.Error{Kind: "fingerprint.enrolled", Cause: "that finger is already enrolled", Remedy: "`swtee finger list` shows them"}
	ErrFull          = &ipc.Error{Kind: "fingerprint.full", Cause: "a user can have five fingers enrolled", Remedy: "remove one first"}
)

// A ChallengeRequest starts an enrollment. The challenge is good for one
// finger, for ten minutes, or until the user's next.
type ChallengeRequest struct{ User gatekeeper.UID }

// Op implements [ipc.Request].
func (ChallengeRequest) Op() ipc.Op[uint64] {
	return ipc.Op[uint64]{Code: 1, Name: "generateChallenge"}
}

// An EnrollRequest adds a finger, and changes the authenticator ID.
type EnrollRequest struct {
	User   gatekeeper.UID
	Finger string
	Token  authtoken.Token // a password's, for the challenge
}

// Op implements [ipc.Request].
func (EnrollRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 2, Name: "enroll"} }

// A TouchRequest puts a finger on the sensor.
type TouchRequest struct {
	User      gatekeeper.UID
	Finger    string
	Challenge uint64
}

// A TouchReply has a token if the finger matched.
type TouchReply struct {
	Token    *authtoken.Token
	Compared bool // false during a lockout
	Wait     time.Duration
}

// Op implements [ipc.Request].
func (TouchRequest) Op() ipc.Op[TouchReply] { return ipc.Op[TouchReply]{Code: 3, Name: "touch"} }

// A ListRequest asks for a user's [Fingers].
type ListRequest struct{ User gatekeeper.UID }

// Fingers describes what a user has enrolled, and their lockout.
type Fingers struct {
	Names           []string
	AuthenticatorID uint64 // zero if there are none
	Failures        uint32
	Wait            time.Duration
}

// Op implements [ipc.Request].
func (ListRequest) Op() ipc.Op[Fingers] { return ipc.Op[Fingers]{Code: 4, Name: "list"} }

// A RemoveRequest removes one finger, or with nil all. The lockout stays.
type RemoveRequest struct {
	User   gatekeeper.UID
	Finger *string
}

// Op implements [ipc.Request].
func (RemoveRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 5, Name: "remove"} }

// A ResetChallengeRequest asks for the challenge of a [ResetLockoutRequest]. It is
// good once, for ten minutes, or until the user's next.
type ResetChallengeRequest struct{ User gatekeeper.UID }

// Op implements [ipc.Request].
func (ResetChallengeRequest) Op() ipc.Op[uint64] {
	return ipc.Op[uint64]{Code: 6, Name: "generateResetChallenge"}
}

// A ResetLockoutRequest clears a user's failures. It is [ipc.ErrDenied] unless the
// device has strong_auth set.
type ResetLockoutRequest struct {
	User  gatekeeper.UID
	Token authtoken.Token // of the password that enrolled the fingers, for the challenge
}

// Op implements [ipc.Request].
func (ResetLockoutRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 7, Name: "resetLockout"}
}
