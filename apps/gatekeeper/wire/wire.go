// Package wire is the CBOR protocol of AOSP's Rust Gatekeeper, byte for byte.
// Go programs usually want the client in host/hal instead.
//
// All integers on this wire are signed, so a SID or a challenge with its top
// bit set travels as a negative number.
package wire

import (
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// Port is Gatekeeper's name on the bus.
const Port = "com.android.trusty.gatekeeper"

// A UID is an Android user ID. Each has one enrollment and one failure count.
type UID int32

// A Handle is what an enrollment gives the caller to keep. It is no secret, and
// is useless without the device that made it.
type Handle []byte

// A DeleteAllUsersRequest ends every enrollment.
type DeleteAllUsersRequest struct{}

// Op implements [ipc.Request].
func (DeleteAllUsersRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x10, Name: "deleteAllUsers"}
}

// A DeleteUserRequest ends one enrollment, and fails if there is none.
type DeleteUserRequest struct{ UID UID }

// Op implements [ipc.Request].
func (DeleteUserRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x11, Name: "deleteUser"}
}

// An EnrollRequest sets a password. With a current handle and password it is
// trusted: it counts as a guess, and keeps the SID. Without, the user gets a new
// SID, and keys that are bound to the old one are lost.
type EnrollRequest struct {
	UID             UID
	CurrentHandle   *Handle
	CurrentPassword *[]byte
	NewPassword     []byte
}

// An EnrollReply answers an [EnrollRequest].
type EnrollReply struct {
	SID    int64
	Handle Handle
}

// Op implements [ipc.Request].
func (EnrollRequest) Op() ipc.Op[EnrollReply] { return ipc.Op[EnrollReply]{Code: 0x20, Name: "enroll"} }

// A VerifyRequest trades a password for an auth token.
type VerifyRequest struct {
	UID       UID
	Challenge int64
	Handle    Handle
	Password  []byte
}

// A VerifyReply answers a [VerifyRequest].
type VerifyReply struct {
	Reenroll bool // always false
	Token    Token
}

// Op implements [ipc.Request].
func (VerifyRequest) Op() ipc.Op[VerifyReply] { return ipc.Op[VerifyReply]{Code: 0x21, Name: "verify"} }

// SharedSecretParameters are one party's share in agreeing on the token key.
type SharedSecretParameters struct{ Seed, Nonce []byte }

// A SharedSecretParametersRequest asks for Gatekeeper's share.
type SharedSecretParametersRequest struct{}

// A SharedSecretParametersReply answers a [SharedSecretParametersRequest].
type SharedSecretParametersReply struct{ Parameters SharedSecretParameters }

// Op implements [ipc.Request].
func (SharedSecretParametersRequest) Op() ipc.Op[SharedSecretParametersReply] {
	return ipc.Op[SharedSecretParametersReply]{Code: 0x40, Name: "getSharedSecretParameters"}
}

// A ComputeSharedSecretRequest has Gatekeeper derive the token key from the
// sorted shares of all parties.
type ComputeSharedSecretRequest struct{ Parties []SharedSecretParameters }

// A ComputeSharedSecretReply is equal among the parties that agree.
type ComputeSharedSecretReply struct{ SharingCheck []byte }

// Op implements [ipc.Request].
func (ComputeSharedSecretRequest) Op() ipc.Op[ComputeSharedSecretReply] {
	return ipc.Op[ComputeSharedSecretReply]{Code: 0x41, Name: "computeSharedSecret"}
}

// A ThrottleRequest asks about a user's failures, and costs no guess. It is an
// extension of swtee's.
type ThrottleRequest struct{ UID UID }

// A ThrottleReply answers a [ThrottleRequest].
type ThrottleReply struct {
	WaitMS   int64 // not clamped; the largest int64 means for good
	Failures uint32
	// Wrong says that the user's latest attempt since the app started was
	// compared and did not match. AOSP's replies do not tell that from a fault.
	Wrong bool
}

// Op implements [ipc.Request].
func (ThrottleRequest) Op() ipc.Op[ThrottleReply] {
	return ipc.Op[ThrottleReply]{Code: 0x1000, Name: "getThrottle"}
}

// A Token is an auth token in this wire's layout.
type Token authtoken.Token

type signedToken struct {
	Challenge, SID, AuthenticatorID int64
	Type                            int32
	Timestamp                       authtoken.Timestamp
	MAC                             [32]byte
}

// MarshalItem implements [ipc.Marshaler].
func (t Token) MarshalItem() (any, error) {
	return signedToken{int64(t.Challenge), int64(t.SID), int64(t.AuthenticatorID), int32(t.Type), t.Timestamp, t.MAC}, nil
}

// UnmarshalItem implements [ipc.Unmarshaler].
func (t *Token) UnmarshalItem(item ipc.Item) error {
	var s signedToken
	err := item.Decode(&s)
	*t = Token{
		Challenge: uint64(s.Challenge), SID: authtoken.SID(s.SID), AuthenticatorID: uint64(s.AuthenticatorID),
		Type: authtoken.Type(s.Type), Timestamp: s.Timestamp, MAC: s.MAC,
	}
	return err
}
