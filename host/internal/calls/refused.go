package calls

import (
	"errors"
	"fmt"
	"time"

	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// A Result says why a guess was refused.
type Result string

// The results.
const (
	Wrong     Result = "wrong"
	Duplicate Result = "duplicate"
	TooShort  Result = "too_short"
	Throttled Result = "throttled"
	LockedOut Result = "locked_out"
	// CredentialRequired refuses a finger. Failures are the credential's, and are
	// zero if the cause is a reboot.
	CredentialRequired Result = "credential_required"
)

// AccountLockout is the code of a lockout that covers all of a user's devices.
const AccountLockout = 30007

// Refused is the verdict on a guess. A fault is never one.
type Refused struct {
	Result   Result
	Wait     time.Duration // before the next guess
	Failures uint32
	Code     int // AccountLockout, or zero
}

// Waiting refuses a guess that comes too soon.
func Waiting(left time.Duration, failures uint32) *Refused {
	if left == throttle.Forever {
		return &Refused{Result: LockedOut, Wait: left, Failures: failures}
	}
	return &Refused{Result: Throttled, Wait: left, Failures: failures}
}

func (r *Refused) Error() string {
	switch {
	case r.Result == Duplicate:
		return "already tried: that credential is wrong, and was not counted again"
	case r.Result == TooShort:
		return "too short: a credential has at least 4 characters"
	case r.Result == CredentialRequired && r.Failures == 0:
		return "the credential is required: no finger works after a boot until it has been given"
	case r.Result == CredentialRequired:
		return "the credential is required: wrong guesses at it have started a wait, so no finger works"
	case r.Result == LockedOut && r.Code == AccountLockout && r.Wait != throttle.Forever:
		return fmt.Sprintf("account lockout (code %d): try again in %s", r.Code, throttle.FormatDuration(r.Wait))
	case r.Code != 0:
		return fmt.Sprintf("%v (account lockout, code %d)", r.Unwrap(), r.Code)
	}
	return r.Unwrap().Error()
}

// Unwrap returns the verdict in the terms of package throttle, if it has any.
func (r *Refused) Unwrap() error {
	switch r.Result {
	case Duplicate, TooShort, CredentialRequired:
		return nil
	case Wrong:
		return &throttle.WrongError{Wait: r.Wait}
	}
	return &throttle.WaitError{Left: r.Wait}
}

// Hint says what user 0 can do, where that is not simply to wait.
func (r *Refused) Hint() string {
	switch {
	case r.Code == AccountLockout:
		return "every device and authenticator of this account must wait; attempts meanwhile are not counted"
	case r.Result == CredentialRequired:
		return hint.CredentialRequired(0)
	case r.Wait == throttle.Forever && r.Result != TooShort:
		return hint.NoGuessesLeft(0)
	case r.Result == Duplicate, r.Result == TooShort:
		return "this attempt was not counted; try another credential"
	}
	return ""
}

// Verdict turns a trusted app's refusal of a guess into a [*Refused], and
// leaves a fault as it is.
func Verdict(err error, failures uint32) error {
	if wrong, ok := errors.AsType[*throttle.WrongError](err); ok {
		return &Refused{Result: Wrong, Wait: wrong.Wait, Failures: failures}
	}
	if waiting, ok := errors.AsType[*throttle.WaitError](err); ok {
		return Waiting(waiting.Left, failures)
	}
	return err
}

// ErrUncounted is the outcome of a guess that the device could neither count nor compare.
var ErrUncounted = &ipc.Error{
	Kind: "lock.uncounted", Cause: "no guess is checked or counted: the rollback anchor's TPM failed during the attempt",
	Remedy: "`swtee status` shows the device's health; try again once it is well",
}
