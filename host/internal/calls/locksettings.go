package calls

import (
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// Unlocked answers [Unlock].
type Unlocked struct {
	StorageKey [32]byte
	Token      authtoken.Token
}

// LockStatus answers [GetLockStatus].
type LockStatus struct {
	Type              Type
	Locked, Recovery  bool
	Primary           string
	SID               authtoken.SID
	Failures          uint32
	Wait, AccountWait time.Duration
}

// SetCredential gives a user a first credential, or with Reset a new identity.
type SetCredential struct {
	User  wire.UID
	New   Credential
	Reset bool
}

// About returns the user in whose turn the call runs.
func (c SetCredential) About() wire.UID { return c.User }

// Op implements [ipc.Request].
func (SetCredential) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 1, Name: "setCredential"} }

// Unlock checks a credential.
type Unlock struct {
	User       wire.UID
	Credential Credential
	Challenge  uint64
}

// About returns the user in whose turn the call runs.
func (c Unlock) About() wire.UID { return c.User }

// Op implements [ipc.Request].
func (Unlock) Op() ipc.Op[Unlocked] { return ipc.Op[Unlocked]{Code: 2, Name: "unlock"} }

// ChangeCredential replaces a credential.
type ChangeCredential struct {
	User         wire.UID
	Current, New Credential
}

// About returns the user in whose turn the call runs.
func (c ChangeCredential) About() wire.UID { return c.User }

// Op implements [ipc.Request].
func (ChangeCredential) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 3, Name: "changeCredential"} }

// ClearCredential removes a credential.
type ClearCredential struct {
	User    wire.UID
	Current Credential
}

// About returns the user in whose turn the call runs.
func (c ClearCredential) About() wire.UID { return c.User }

// Op implements [ipc.Request].
func (ClearCredential) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 4, Name: "clearCredential"} }

// ReplaceRecoveryToken ends a user's recovery token, and makes another unless
// told only to revoke.
type ReplaceRecoveryToken struct {
	User    wire.UID
	Current Credential
	Revoke  bool
}

// About returns the user in whose turn the call runs.
func (c ReplaceRecoveryToken) About() wire.UID { return c.User }

// Op implements [ipc.Request].
func (ReplaceRecoveryToken) Op() ipc.Op[string] {
	return ipc.Op[string]{Code: 5, Name: "replaceRecoveryToken"}
}

// Recover replaces a credential on the word of a recovery token.
type Recover struct {
	User  wire.UID
	Token []byte
	New   Credential
}

// About returns the user in whose turn the call runs.
func (c Recover) About() wire.UID { return c.User }

// Op implements [ipc.Request].
func (Recover) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 6, Name: "recover"} }

// Lock locks a user's screen.
type Lock struct{ User wire.UID }

// About returns the user in whose turn the call runs.
func (c Lock) About() wire.UID { return c.User }

// Op implements [ipc.Request].
func (Lock) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 7, Name: "lock"} }

// GetLockStatus describes a user's lock, and costs no guess.
type GetLockStatus struct{ User wire.UID }

// About returns the user in whose turn the call runs.
func (c GetLockStatus) About() wire.UID { return c.User }

// Op implements [ipc.Request].
func (GetLockStatus) Op() ipc.Op[LockStatus] { return ipc.Op[LockStatus]{Code: 8, Name: "getStatus"} }

// IsLocked asks whether a user's screen is locked.
type IsLocked struct{ User wire.UID }

// Op implements [ipc.Request].
func (IsLocked) Op() ipc.Op[bool] { return ipc.Op[bool]{Code: 9, Name: "isLocked"} }

// FingerAccepted is fingerprintd's word that a finger unlocked the screen.
type FingerAccepted struct{ User wire.UID }

// Op implements [ipc.Request].
func (FingerAccepted) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 10, Name: "fingerAccepted"} }

// AdmitFinger refuses with [CredentialRequired] while a user's finger will not do.
type AdmitFinger struct{ User wire.UID }

// Op implements [ipc.Request].
func (AdmitFinger) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 11, Name: "admitFinger"} }

// OfferRecoveryToken makes a token that works beside any earlier one, until a
// [DecideRecoveryToken] says whether it was delivered.
type OfferRecoveryToken struct {
	User    wire.UID
	Current Credential
}

// An Offer answers [OfferRecoveryToken].
type Offer struct {
	ID    uint64
	Token string
}

// About returns the user in whose turn the call runs.
func (c OfferRecoveryToken) About() wire.UID { return c.User }

// Op implements [ipc.Request].
func (OfferRecoveryToken) Op() ipc.Op[Offer] {
	return ipc.Op[Offer]{Code: 12, Name: "offerRecoveryToken"}
}

// DecideRecoveryToken ends every token but the offered one if that was delivered,
// and otherwise ends only that.
type DecideRecoveryToken struct {
	User      wire.UID
	Offer     uint64
	Delivered bool
}

// About returns the user in whose turn the call runs.
func (c DecideRecoveryToken) About() wire.UID { return c.User }

// Op implements [ipc.Request].
func (DecideRecoveryToken) Op() ipc.Op[Done] {
	return ipc.Op[Done]{Code: 13, Name: "decideRecoveryToken"}
}

// OfferRecoveryTokenOver is [OfferRecoveryToken], and asks whether Earlier is one of the
// tokens that the new one would end.
type OfferRecoveryTokenOver struct {
	User    wire.UID
	Current Credential
	Earlier []byte
}

// An OfferOver answers [OfferRecoveryTokenOver].
type OfferOver struct {
	Offer       Offer
	EndsEarlier bool
}

// About returns the user in whose turn the call runs.
func (c OfferRecoveryTokenOver) About() wire.UID { return c.User }

// Op implements [ipc.Request].
func (OfferRecoveryTokenOver) Op() ipc.Op[OfferOver] {
	return ipc.Op[OfferOver]{Code: 14, Name: "offerRecoveryTokenOver"}
}
