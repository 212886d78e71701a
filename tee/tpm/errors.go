package tpm

import (
	"errors"
	"fmt"

	"github.com/google/go-tpm/tpm2"
)

var (
	// ErrDifferentTPM means that the TPM is not the one that [Enroll] saw, or
	// has been cleared since.
	ErrDifferentTPM = errors.New("the TPM was cleared or is not the one this device was made with")

	// ErrKeyCheck means that the right TPM derived the wrong secret: the
	// [Binding] or the [Options] have changed since [Enroll].
	ErrKeyCheck = errors.New("the root secret does not match its check value")
)

const hintRestore = "restore the state directory from a backup, or make a new device in an empty one"

// hintError is an error with a remedy.
type hintError struct {
	error
	hint string
}

func (e *hintError) Hint() string  { return e.hint }
func (e *hintError) Unwrap() error { return e.error }

func withHint(err error, hint string) error { return &hintError{err, hint} }

// commandError names the step that failed, and adds the remedy if the TPM's
// response code has one.
func commandError(step string, err error) error {
	err = fmt.Errorf("%s: %w", step, err)
	if hint := remedy(err); hint != "" {
		return withHint(err, hint)
	}
	return err
}

func remedy(err error) string {
	switch {
	case errors.Is(err, tpm2.TPMRCBadAuth):
		return "the TPM has an owner password; use a TPM that has none"
	case errors.Is(err, tpm2.TPMRCHierarchy):
		return "enable the TPM's storage hierarchy in the firmware setup, or restart the TPM"
	case errors.Is(err, tpm2.TPMRCObjectMemory), errors.Is(err, tpm2.TPMRCSessionMemory):
		return "earlier clients left handles in the TPM; restart it, or run tpm2_flushcontext with -t and then -l"
	case errors.Is(err, tpm2.TPMRCFailure):
		return "restart the TPM; swtpm needs --tpm2 --flags not-need-init,startup-clear"
	}
	return ""
}
