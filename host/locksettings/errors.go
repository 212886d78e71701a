package locksettings

import (
	"errors"
	"time"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// The refusals that are no verdict on a guess.
var (
	ErrNoCredential = &ipc.Error{Kind: "lock.no_credential", Cause: "no credential is set", Remedy: "run `swtee lock set`"}
	// ErrHasCredential is why [Client.Set] will not replace a credential.
	ErrHasCredential = &ipc.Error{
		Kind: "lock.has_credential", Cause: "a credential is already set",
		Remedy: "use `swtee lock change` or `swtee lock recover`; `swtee lock set --reset` destroys the storage key and the bound keys",
	}
	ErrNoRecoveryToken = &ipc.Error{
		Kind: "lock.no_recovery_token", Cause: "there is no recovery token",
		Remedy: "`swtee lock token` makes one, given the credential; without either, only `swtee lock set --reset` is left",
	}
)

// A Result says why a guess was refused.
type Result string

// The results. Only Wrong costs a guess.
const (
	Wrong     Result = "wrong"
	Duplicate Result = "duplicate" // a wrong guess of the last few minutes, again
	TooShort  Result = "too_short"
	Throttled Result = "throttled"  // not looked at: a wait is in force
	LockedOut Result = "locked_out" // not looked at: no guesses are left, or see Code
	// CredentialRequired refuses a finger without looking at it: wrong guesses at the
	// credential have started a wait, or with StrongAuth it is not yet given in this boot.
	CredentialRequired Result = "credential_required"
)

// AccountLockout is the Code of a lockout that covers all of a user's devices.
const AccountLockout = 30007

// A RefusedError is the verdict on a credential, a recovery token or a finger.
// A fault is never one.
type RefusedError struct {
	Result   Result
	Wait     time.Duration // before the next guess; may be zero or throttle.Forever
	Failures uint32        // in the limiter that refused
	Code     int           // AccountLockout if one is in force, else zero
}

func (e *RefusedError) wire() *calls.Refused {
	return &calls.Refused{Result: string(e.Result), Wait: e.Wait, Failures: e.Failures, Code: e.Code}
}

func (e *RefusedError) Error() string { return e.wire().Error() }

// Unwrap returns a *throttle.WrongError for Wrong, a *throttle.WaitError for
// Throttled and LockedOut, and otherwise nil.
func (e *RefusedError) Unwrap() error { return e.wire().Unwrap() }

// Hint says what the user can do, where that is not simply to wait.
func (e *RefusedError) Hint() string {
	switch {
	case e.Code == AccountLockout:
		return "every device and authenticator of this account must wait; attempts meanwhile are not counted"
	case e.Result == CredentialRequired:
		return "this touch was not counted; run `swtee lock unlock`, after any wait that `swtee lock status` shows"
	case e.Wait == throttle.Forever && e.Result != TooShort:
		return "no wait helps: `swtee lock recover` takes a recovery token, and `swtee lock set --reset` starts afresh without the user's keys"
	case e.Result == Duplicate, e.Result == TooShort:
		return "this attempt was not counted; try another credential"
	}
	return ""
}

func typed(err error) error {
	if r, ok := errors.AsType[*calls.Refused](err); ok {
		return &RefusedError{Result(r.Result), r.Wait, r.Failures, r.Code}
	}
	return err
}
