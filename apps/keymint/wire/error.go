package wire

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/swtee/swtee/ipc"
)

// An Error is one of KeyMint's refusals. The wire carries nothing but the code.
type Error int32

// Name returns AOSP's name for e, such as "INVALID_KEY_BLOB".
func (e Error) Name() string {
	if name, ok := errorNames[e]; ok {
		return name
	}
	return "UNKNOWN_CODE"
}

func (e Error) Error() string { return fmt.Sprintf("keymint: %s (%d)", e.Name(), int32(e)) }

// With returns an error that matches e and also gives the cause, for traces and for
// a client that asks: see [ipc.Dialer.WithCauses].
func (e Error) With(format string, args ...any) error {
	return caused{e, fmt.Errorf(format, args...)}
}

type caused struct {
	code  Error
	cause error
}

func (c caused) Error() string   { return c.code.Error() + ": " + c.cause.Error() }
func (c caused) Unwrap() []error { return []error{c.code, c.cause} }

// Hint prefers the cause's remedy to the code's usual one.
func (c caused) Hint() string { return cmp.Or(ipc.AsError(c.cause).Remedy, c.code.Hint()) }

// Hint returns the usual remedy for e, if there is one.
func (e Error) Hint() string { return hints[e] }

var hints = map[Error]string{
	ErrKeyUserNotAuthenticated:       "authenticate as the key's user, then try again",
	ErrInvalidKeyBlob:                "use the key on the device that made it, with the same application ID and data, boot state, and versions no older",
	ErrKeyRequiresUpgrade:            "upgrade the key, then use the new blob",
	ErrTooManyOperations:             "finish or abort an operation first",
	ErrInvalidOperationHandle:        "the operation has ended; begin again",
	ErrHardwareNotYetAvailable:       "send the boot information and agree the shared secret first, as a HAL does at boot",
	ErrAttestationIDsNotProvisioned:  "give the device its IDs under [boot.ids] in the settings file",
	ErrCannotAttestIDs:               "name only IDs that the device has under [boot.ids] in the settings file",
	ErrRollbackResistanceUnavailable: "delete rollback-resistant and single-use keys that are no longer needed",
	ErrNoUserConfirmation:            "have the user confirm this very message first; on a lab device, `swtee lab confirm` does",
	ErrKeyMaxOpsExceeded:             "the key can be used again after a reboot",
	ErrSecureHWCommunicationFailed:   "check that the device is running, with `swtee status`",
}

// Dialect returns the way in which KeyMint wraps its replies.
func Dialect() ipc.Dialect {
	return ipc.Dialect{
		Optional: true,
		Vague:    func(error) bool { return true },
		Refuse: func(err error) ipc.Refusal {
			code := codeOf(err)
			return ipc.Refusal{Status: int64(code), Detail: struct{}{}, Name: code.Name()}
		},
		Explain: func(status int64, _ ipc.Item) error {
			if code := Error(status); int64(code) == status {
				return code
			}
			return ipc.ErrMalformed.With("error code %d is out of range", status)
		},
	}
}

func codeOf(err error) Error {
	if code, ok := errors.AsType[Error](err); ok && code != 0 {
		return code
	}
	switch {
	case errors.Is(err, ipc.ErrMalformed), errors.Is(err, ipc.ErrUnknownOp):
		return ErrEncoding
	case errors.Is(err, ipc.ErrTooBig):
		return ErrInvalidInputLength
	case errors.Is(err, ipc.ErrClosed):
		return ErrSecureHWCommunicationFailed
	}
	return ErrUnknown
}
