package tpm

import (
	"errors"

	"github.com/swtee/swtee/ipc"
)

var (
	// ErrDifferentTPM means that the TPM is not the one that [Enroll] saw, or
	// has been cleared since.
	ErrDifferentTPM = error(&ipc.Error{Kind: "tpm.different", Cause: "the TPM was cleared or is not the one this device was made with"})

	// ErrPCRsChanged means that the registers have other values than a binding accepts.
	ErrPCRsChanged = &ipc.Error{Kind: "tpm.pcrs_changed", Cause: "the TPM withholds the root secret"}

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
			" makes a new anchor, or with `--anchor none` does without; without a recovery key only `swtee reset` is left",
	}

	errKeyCheck = errors.New("the root secret does not match its check value")
)

const recoverCommand = "`swtee tpm rebind --recovery-key-file FILE`"
