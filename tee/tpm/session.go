package tpm

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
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
	if tpmcmd.LacksAlgorithm(err) {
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
		return nil, tpmcmd.Error("starting a salted TPM session", err)
	}
	return session, nil
}

// authorizedBy returns the key as a command's parent.
func (k saltKey) authorizedBy(session tpm2.Session) tpm2.AuthHandle {
	name, _ := hex.DecodeString(k.name) // identifyKey wrote it
	return tpm2.AuthHandle{Handle: k.handle, Name: tpm2.TPM2BName{Buffer: name}, Auth: session}
}

// boundTo makes a session prove an entity's password. [tpm2.Auth] would cut the
// password short at its first zero byte, where a TPM drops only those at the end.
func boundTo(entity tpm2.TPMHandle, name tpm2.TPM2BName, password []byte) tpm2.AuthOption {
	return tpm2.Bound(entity, name, bytes.TrimRight(password, "\x00"))
}

func createPrimary(t transport.TPM, hierarchy tpm2.TPMHandle, auth tpm2.Session, template tpm2.TPMTPublic) (*tpm2.CreatePrimaryResponse, error) {
	return tpm2.CreatePrimary{PrimaryHandle: tpm2.AuthHandle{Handle: hierarchy, Auth: auth}, InPublic: tpm2.New2B(template)}.Execute(t)
}

// release flushes a transient object or a session, and reports whether the TPM was
// within reach. If not, closing the [Conn] tries again.
func release(t transport.TPM, handle tpm2.TPMHandle) (reached bool) {
	if handle == tpm2.TPMRSPW || tpm2.TPMHT(handle>>24) == tpm2.TPMHTPersistent {
		return true
	}
	err := tpmcmd.Flush(t, handle)
	return err == nil || errors.As(err, new(tpm2.TPMRC))
}

func isLoaded(t transport.TPM, handle tpm2.TPMHandle) bool {
	got, err := tpm2.GetCapability{Capability: tpm2.TPMCapHandles, Property: uint32(handle), PropertyCount: 1}.Execute(t)
	if err != nil {
		return false
	}
	list, err := got.CapabilityData.Data.Handles()
	return err == nil && slices.Contains(list.Handle, handle)
}
