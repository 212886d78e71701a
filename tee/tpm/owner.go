package tpm

import (
	"errors"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
)

// withOwner runs act in a session that acts for the TPM's owner, and again with the
// next password for as long as act returns [ErrOwnerPassword].
func withOwner(t transport.TPM, opts Options, act func(owner tpm2.Session) error) (err error) {
	for _, password := range append([][]byte{opts.OwnerPassword}, opts.OtherOwnerPasswords...) {
		var owner tpm2.Session
		if owner, err = ownerSession(t, password); err != nil {
			return err
		}
		err = act(owner)
		release(t, owner.Handle())
		if !errors.Is(err, ErrOwnerPassword) {
			break
		}
	}
	return err
}

// ownerSession proves the password without sending it. The salt, which keeps a
// listener from testing guesses, goes to a key in the null hierarchy: making the
// SRK needs the owner.
func ownerSession(t transport.TPM, password []byte) (tpm2.Session, error) {
	// Clearing a TPM removes its password, and should be reported as what it is.
	if len(password) == 0 || !hasOwnerPassword(t) {
		return tpm2.PasswordAuth(nil), nil
	}
	key, err := createSaltKey(t, tpm2.TPMRHNull, tpm2.PasswordAuth(nil))
	if err != nil {
		return nil, tpmcmd.Error("creating a TPM key to protect the owner password", err)
	}
	defer release(t, key.handle)
	return key.startSession(t, boundTo(tpm2.TPMRHOwner, tpm2.HandleName(tpm2.TPMRHOwner), password))
}

// ownerError is [tpmcmd.Error] for a command that the owner authorized.
func ownerError(step string, err error, owner tpm2.Session) error {
	switch {
	case !errors.Is(err, tpm2.TPMRCBadAuth):
		return tpmcmd.Error(step, err)
	case owner.Handle() == tpm2.TPMRSPW:
		return ErrOwnerPassword.With("none was given")
	}
	return ErrOwnerPassword.With("the one given is wrong")
}

func lacksOwnerPassword(err error, opts Options) bool {
	return errors.Is(err, ErrOwnerPassword) && len(opts.OwnerPassword) == 0
}

// hasOwnerPassword is true unless the TPM says that it has none.
func hasOwnerPassword(t transport.TPM) bool {
	const ownerAuthSet = 1 << 0 // in TPMA_PERMANENT
	flags, ok := tpmcmd.Property(t, tpm2.TPMPTPermanent)
	return !ok || flags&ownerAuthSet != 0
}

// unlessHidden returns absent, unless the storage hierarchy is switched off. That
// hides the owner's indices and keys, which must not be taken for their loss.
func unlessHidden(t transport.TPM, absent error) error {
	const shEnable = 1 << 1 // in TPMA_STARTUP_CLEAR
	if flags, ok := tpmcmd.Property(t, tpm2.TPMPTStartupClear); ok && flags&shEnable == 0 {
		return tpm2.TPMRCHierarchy
	}
	return absent
}
