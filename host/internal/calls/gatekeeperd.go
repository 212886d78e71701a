package calls

import (
	"context"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// An Enrollment answers [Enroll].
type Enrollment struct {
	SID    authtoken.SID
	Handle wire.Handle
}

// Enroll sets a password, and keeps the SID if it has the current one.
type Enroll struct {
	User              wire.UID
	Handle            wire.Handle // empty for a new SID
	Current, Password []byte
	NoToken           bool // do not verify the new password at once
}

// Op implements [ipc.Request].
func (Enroll) Op() ipc.Op[Enrollment] { return ipc.Op[Enrollment]{Code: 1, Name: "enroll"} }

// Verify trades a password for a token, which keystore gets too.
type Verify struct {
	User      wire.UID
	Challenge uint64
	Handle    wire.Handle
	Password  []byte
}

// Op implements [ipc.Request].
func (Verify) Op() ipc.Op[authtoken.Token] { return ipc.Op[authtoken.Token]{Code: 2, Name: "verify"} }

// GetSID asks for a user's SID, which is zero if there is none.
type GetSID struct{ User wire.UID }

// Op implements [ipc.Request].
func (GetSID) Op() ipc.Op[authtoken.SID] {
	return ipc.Op[authtoken.SID]{Code: 3, Name: "getSecureUserId"}
}

// ClearSID ends a user's enrollment, if there is one.
type ClearSID struct{ User wire.UID }

// Op implements [ipc.Request].
func (ClearSID) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 4, Name: "clearSecureUserId"} }

// GetEnrolledSID is [GetSID] by Gatekeeper's own record. The two differ if gatekeeperd's
// file or the RPMB image is an old copy, or a client has gone past gatekeeperd.
type GetEnrolledSID GetSID

// Op implements [ipc.Request].
func (GetEnrolledSID) Op() ipc.Op[authtoken.SID] {
	return ipc.Op[authtoken.SID]{Code: 5, Name: "getEnrolledSecureUserId"}
}

// HasSID reports whether a user's SID matches, by gatekeeperd's word or else by Gatekeeper's.
func HasSID(ctx context.Context, gatekeeperd *ipc.Client, user wire.UID, matches func(authtoken.SID) bool) (bool, error) {
	sid, err := ipc.Call(ctx, gatekeeperd, GetSID{User: user})
	if err == nil && !matches(sid) {
		sid, err = ipc.Call(ctx, gatekeeperd, GetEnrolledSID{User: user})
	}
	return sid != 0 && matches(sid), err
}
