package tpm

import (
	"errors"
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/ipc"
)

var (
	// ErrDifferentTPM means that the TPM is not the one that [Enroll] saw, or
	// has been cleared since.
	ErrDifferentTPM = error(&ipc.Error{Kind: "tpm.different", Cause: "the TPM was cleared or is not the one this device was made with"})

	// ErrOwnerPassword means that the TPM's owner password is missing or wrong.
	// It keeps its identity across the bus, so that a caller can ask for one.
	ErrOwnerPassword = &ipc.Error{
		Kind: "tpm.owner_password", Cause: "the TPM needs its owner password",
		Remedy: "give it with --owner-password-file FILE, or run the command on a terminal to be asked",
	}

	// ErrAnchorLost means that the TPM no longer has a device's [Counter].
	ErrAnchorLost = &ipc.Error{
		Kind: "tpm.anchor_lost", Cause: "the rollback anchor is lost",
		Remedy: "if this is an old copy of the state directory, use the newest; otherwise " + recoverCommand +
			" makes a new anchor, and without a recovery key only `swtee reset` is left",
	}

	errKeyCheck = errors.New("the root secret does not match its check value")
)

const (
	hintRestore    = "restore the state directory from a backup, or make a new device in an empty one"
	hintHeld       = "a TPM serves one client at a time; check that no other program holds it"
	recoverCommand = "`swtee tpm rebind --recovery-key-file FILE`"
)

// commandError names the step that failed, and adds the remedy if the TPM's
// response code has one.
func commandError(step string, err error) error {
	err = fmt.Errorf("%s: %w", step, err)
	if hint := remedy(err); hint != "" {
		return ipc.WithHint(err, hint)
	}
	return err
}

// lacksCommand ignores the upper bits, in which a resource manager signs a
// response that it gave in the TPM's place.
func lacksCommand(err error) bool {
	rc, ok := errors.AsType[tpm2.TPMRC](err)
	return ok && rc&0xFFFF == tpm2.TPMRCCommandCode
}

// lacksAlgorithm reports whether a TPM turned down a type of key. Which code it
// gives depends on how far it could read the template.
func lacksAlgorithm(err error) bool {
	codes := []tpm2.TPMRC{tpm2.TPMRCType, tpm2.TPMRCAsymmetric, tpm2.TPMRCCurve, tpm2.TPMRCKeySize, tpm2.TPMRCScheme, tpm2.TPMRCHash, tpm2.TPMRCValue}
	return slices.ContainsFunc(codes, func(rc tpm2.TPMRC) bool { return errors.Is(err, rc) })
}

func remedy(err error) string {
	switch {
	case lacksCommand(err):
		return "the TPM or its driver lacks a command that swtee needs; `swtee tpm check` names it"
	case errors.Is(err, tpm2.TPMRCSymmetric), errors.Is(err, tpm2.TPMRCMode), lacksAlgorithm(err):
		return "swtee needs SHA-256, AES-128-CFB, and ECC P-256 or RSA-2048; update the TPM's firmware"
	case errors.Is(err, tpm2.TPMRCSize):
		return "the TPM's buffers are smaller than the standard allows; update its firmware"
	case errors.Is(err, tpm2.TPMRCLockout):
		return "wait for the TPM's lockout to end, or have its owner run tpm2_dictionarylockout --clear-lockout"
	case errors.Is(err, tpm2.TPMRCNVSpace):
		return "the TPM's NV memory is full; free an index that is no longer used (`swtee tpm info` lists them)"
	case errors.Is(err, tpm2.TPMRCNVUnavailable):
		return "the TPM cannot reach its NV memory now, and nothing in it is lost; try again, and for a firmware TPM check that its storage service, such as tee-supplicant, is running"
	case errors.Is(err, tpm2.TPMRCHierarchy):
		return "the TPM's storage hierarchy is switched off, and nothing in it is lost; enable it in the firmware setup, or restart the TPM"
	case errors.Is(err, tpm2.TPMRCObjectMemory), errors.Is(err, tpm2.TPMRCSessionMemory):
		return "earlier clients left handles in the TPM; restart it, or run tpm2_flushcontext with -t and then -l"
	case errors.Is(err, tpm2.TPMRCFailure):
		return "the TPM is in failure mode or was never switched on; restart it, and give swtpm --tpm2 --flags not-need-init,startup-clear"
	}
	return ""
}
