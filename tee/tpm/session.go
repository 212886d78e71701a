package tpm

import (
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"
)

const nonceSize = 16

// The TCG's two templates for a storage root key, as a binding names them.
const (
	eccKey = "" // NIST P-256
	rsaKey = "rsa"
)

// A saltKey is a loaded key to which a session's salt can be encrypted.
type saltKey struct {
	handle  tpm2.TPMHandle
	keyType string
	public  tpm2.TPMTPublic
	name    string
}

// createSaltKey prefers ECC, since a chip can take many seconds over an RSA key.
func createSaltKey(t transport.TPM, hierarchy tpm2.TPMHandle, auth tpm2.Session) (saltKey, error) {
	key, err := createSaltKeyOfType(t, hierarchy, auth, eccKey)
	if lacksAlgorithm(err) {
		return createSaltKeyOfType(t, hierarchy, auth, rsaKey)
	}
	return key, err
}

func createSaltKeyOfType(t transport.TPM, hierarchy tpm2.TPMHandle, auth tpm2.Session, keyType string) (saltKey, error) {
	template := tpm2.ECCSRKTemplate
	if keyType == rsaKey {
		template = tpm2.RSASRKTemplate
	}
	created, err := createPrimary(t, hierarchy, auth, template)
	if err != nil {
		return saltKey{}, err
	}
	public, name, err := identifyKey(created.OutPublic)
	if err != nil {
		release(t, created.ObjectHandle)
		return saltKey{}, err
	}
	return saltKey{created.ObjectHandle, keyType, *public, name}, nil
}

// identifyKey computes the Name from the key that the salt goes to. An
// interposer could send the genuine Name beside a key of its own.
func identifyKey(key tpm2.TPM2BPublic) (*tpm2.TPMTPublic, string, error) {
	public, err := key.Contents()
	if err != nil {
		return nil, "", err
	}
	if public.NameAlg != tpm2.TPMAlgSHA256 {
		return nil, "", fmt.Errorf("its name algorithm is %#x, not SHA-256", uint16(public.NameAlg))
	}
	name, err := tpm2.ObjectName(public)
	if err != nil {
		return nil, "", err
	}
	return public, hex.EncodeToString(name.Buffer), nil
}

func (k saltKey) startSession(t transport.TPM, option tpm2.AuthOption) (tpm2.Session, error) {
	session, _, err := tpm2.HMACSession(t, tpm2.TPMAlgSHA256, nonceSize, tpm2.Salted(k.handle, k.public), option)
	if err != nil {
		return nil, commandError("starting a salted TPM session", err)
	}
	return session, nil
}

// ownerSession returns a session that acts for the TPM's owner. It proves the
// password without sending it. The salt, which keeps a listener from testing
// guesses, goes to a key in the null hierarchy: making the SRK needs the owner.
func ownerSession(t transport.TPM, password []byte) (tpm2.Session, error) {
	// Clearing a TPM removes its password, and should be reported as what it is.
	if len(password) == 0 || !hasOwnerPassword(t) {
		return tpm2.PasswordAuth(nil), nil
	}
	key, err := createSaltKey(t, tpm2.TPMRHNull, tpm2.PasswordAuth(nil))
	if err != nil {
		return nil, commandError("creating a TPM key to protect the owner password", err)
	}
	defer release(t, key.handle)
	return key.startSession(t, tpm2.Auth(password))
}

// hasOwnerPassword is true unless the TPM says that it has none.
func hasOwnerPassword(t transport.TPM) bool {
	const ownerAuthSet = 1 << 0 // in TPMA_PERMANENT
	got, err := tpm2.GetCapability{Capability: tpm2.TPMCapTPMProperties, Property: uint32(tpm2.TPMPTPermanent), PropertyCount: 1}.Execute(t)
	if err != nil {
		return true
	}
	list, err := got.CapabilityData.Data.TPMProperties()
	return err != nil || len(list.TPMProperty) != 1 || list.TPMProperty[0].Value&ownerAuthSet != 0
}

// ownerError is commandError for a command that the owner authorized.
func ownerError(step string, err error, owner tpm2.Session) error {
	switch {
	case !errors.Is(err, tpm2.TPMRCBadAuth):
		return commandError(step, err)
	case owner.Handle() == tpm2.TPMRSPW:
		return ErrOwnerPassword.With("none was given")
	}
	return ErrOwnerPassword.With("the one given is wrong")
}

func createPrimary(t transport.TPM, hierarchy tpm2.TPMHandle, auth tpm2.Session, template tpm2.TPMTPublic) (*tpm2.CreatePrimaryResponse, error) {
	return tpm2.CreatePrimary{PrimaryHandle: tpm2.AuthHandle{Handle: hierarchy, Auth: auth}, InPublic: tpm2.New2B(template)}.Execute(t)
}

// release flushes an object or a session. A failure is not reported: the TPM
// is then out of reach, and [Conn.Close] tries again.
func release(t transport.TPM, handle tpm2.TPMHandle) {
	if handle != tpm2.TPMRSPW {
		_ = flush(t, handle)
	}
}
