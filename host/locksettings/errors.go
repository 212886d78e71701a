package locksettings

import (
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
)

// The refusals that are no verdict on a guess.
var (
	ErrNoCredential = &ipc.Error{Kind: "lock.no_credential", Cause: "no credential is set", Remedy: hint.NoCredential(0)}
	// ErrHasCredential is why [Client.Set] will not replace a credential.
	ErrHasCredential = &ipc.Error{
		Kind: "lock.has_credential", Cause: "a credential is already set",
		Remedy: hint.HasCredential(0),
	}
	ErrNoRecoveryToken = &ipc.Error{
		Kind: "lock.no_recovery_token", Cause: "there is no recovery token",
		Remedy: hint.NoRecoveryToken(0),
	}
)

// A Result says why a guess was refused.
type Result = calls.Result

// The results. Only Wrong costs a guess.
const (
	Wrong     = calls.Wrong
	Duplicate = calls.Duplicate // a wrong guess of the last few minutes, again
	TooShort  = calls.TooShort
	Throttled = calls.Throttled // not looked at: a wait is in force
	LockedOut = calls.LockedOut // not looked at: no guesses are left, or see Code
	// CredentialRequired refuses a finger without looking at it: wrong guesses at the
	// credential have started a wait, or with StrongAuth it is not yet given in this boot.
	CredentialRequired = calls.CredentialRequired
)

// AccountLockout is the Code of a lockout that covers all of a user's devices.
const AccountLockout = calls.AccountLockout

// A RefusedError is the verdict on a credential, a recovery token or a finger. A fault is
// never one. Its fields are:
//
//	Result   Result
//	Wait     time.Duration // before the next guess; may be zero or throttle.Forever
//	Failures uint32        // in the limiter that refused
//	Code     int           // AccountLockout if one is in force, else zero
//
// It wraps a *throttle.WrongError for Wrong, and a *throttle.WaitError for Throttled and
// LockedOut. Its method Hint says what the user can do, where that is not simply to wait.
type RefusedError = calls.Refused
