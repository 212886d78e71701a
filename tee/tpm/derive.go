package tpm

import (
	"crypto/hmac"
	"crypto/rand"
	"encoding/hex"
	"fmt"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"
)

const nonceSize = 16

// Enroll makes a new root secret with the TPM, which it trusts on this first
// use, and returns the binding from which [Derive] gives that secret again.
func Enroll(t transport.TPM, opts Options) (Binding, Secret, error) {
	var salt [saltSize]byte
	rand.Read(salt[:])
	b := Binding{Version: bindingVersion, Salt: hex.EncodeToString(salt[:])}
	secret, err := derive(t, b.label(opts), func(srkName string) error {
		b.SRKName = srkName
		return nil
	})
	if err != nil {
		return Binding{}, Secret{}, err
	}
	b.KeyCheck = secret.keyCheck()
	return b, secret, nil
}

// Derive returns the secret that [Enroll] returned with b, and never another:
// it fails with [ErrDifferentTPM] or [ErrKeyCheck] instead.
func Derive(t transport.TPM, b Binding, opts Options) (Secret, error) {
	if err := b.validate(); err != nil {
		return Secret{}, err
	}
	secret, err := derive(t, b.label(opts), func(srkName string) error {
		if srkName != b.SRKName {
			return withHint(ErrDifferentTPM, "use the device's own TPM; if that was cleared, "+
				"the device's keys are gone for good: make a new device in an empty state directory")
		}
		return nil
	})
	if err != nil {
		return Secret{}, err
	}
	if !hmac.Equal([]byte(secret.keyCheck()), []byte(b.KeyCheck)) {
		clear(secret[:])
		return Secret{}, withHint(ErrKeyCheck, "the device's TPM binding or lab setting was changed; undo that, or "+hintRestore)
	}
	return secret, nil
}

// derive has the TPM sign label, if trust accepts its SRK. It keeps one object
// loaded at a time, since a shared TPM may have no room for more.
//
// A flush that fails is not reported: the TPM is then out of reach, and
// [Conn.Close] tries again.
func derive(t transport.TPM, label []byte, trust func(srkName string) error) (Secret, error) {
	session, err := startSession(t, trust)
	if err != nil {
		return Secret{}, err
	}
	defer release(t, session.Handle())

	key, err := createPrimary(t, rootKeyTemplate())
	if err != nil {
		return Secret{}, commandError("creating the TPM's HMAC key", err)
	}
	defer release(t, key.ObjectHandle)

	signed, err := tpm2.Hmac{
		Handle:  tpm2.AuthHandle{Handle: key.ObjectHandle, Name: key.Name, Auth: session},
		Buffer:  tpm2.TPM2BMaxBuffer{Buffer: label},
		HashAlg: tpm2.TPMAlgSHA256,
	}.Execute(t)
	if err != nil {
		return Secret{}, commandError("deriving the root secret in the TPM", err)
	}
	mac := signed.OutHMAC.Buffer
	defer clear(mac)
	if len(mac) != len(Secret{}) {
		return Secret{}, fmt.Errorf("the TPM returned an HMAC of %d bytes", len(mac))
	}
	return Secret(mac), nil
}

// startSession starts a session, encrypted both ways, whose key only the
// holder of a trusted SRK can know.
func startSession(t transport.TPM, trust func(srkName string) error) (tpm2.Session, error) {
	srk, err := createPrimary(t, tpm2.ECCSRKTemplate)
	if err != nil {
		return nil, commandError("creating the TPM's storage root key", err)
	}
	defer release(t, srk.ObjectHandle)

	// The Name is computed from the key that the salt goes to. An interposer
	// could send the genuine Name beside a key of its own.
	public, err := srk.OutPublic.Contents()
	if err != nil {
		return nil, fmt.Errorf("reading the TPM's storage root key: %w", err)
	}
	if public.NameAlg != tpm2.TPMAlgSHA256 {
		return nil, fmt.Errorf("the TPM's storage root key has name algorithm %#x, not SHA-256", uint16(public.NameAlg))
	}
	name, err := tpm2.ObjectName(public)
	if err != nil {
		return nil, fmt.Errorf("naming the TPM's storage root key: %w", err)
	}
	if err := trust(hex.EncodeToString(name.Buffer)); err != nil {
		return nil, err
	}
	session, _, err := tpm2.HMACSession(t, tpm2.TPMAlgSHA256, nonceSize,
		tpm2.Salted(srk.ObjectHandle, *public), tpm2.AESEncryption(128, tpm2.EncryptInOut))
	if err != nil {
		return nil, commandError("starting an encrypted TPM session", err)
	}
	return session, nil
}

// rootKeyTemplate is frozen: a change to any bit changes every device's root.
// Without NoDA, a few unclean stops would lock the key out.
func rootKeyTemplate() tpm2.TPMTPublic {
	return tpm2.TPMTPublic{
		Type:    tpm2.TPMAlgKeyedHash,
		NameAlg: tpm2.TPMAlgSHA256,
		ObjectAttributes: tpm2.TPMAObject{
			FixedTPM: true, FixedParent: true, SensitiveDataOrigin: true,
			UserWithAuth: true, NoDA: true, SignEncrypt: true,
		},
		Parameters: tpm2.NewTPMUPublicParms(tpm2.TPMAlgKeyedHash, &tpm2.TPMSKeyedHashParms{
			Scheme: tpm2.TPMTKeyedHashScheme{
				Scheme:  tpm2.TPMAlgHMAC,
				Details: tpm2.NewTPMUSchemeKeyedHash(tpm2.TPMAlgHMAC, &tpm2.TPMSSchemeHMAC{HashAlg: tpm2.TPMAlgSHA256}),
			},
		}),
	}
}

func createPrimary(t transport.TPM, template tpm2.TPMTPublic) (*tpm2.CreatePrimaryResponse, error) {
	return tpm2.CreatePrimary{PrimaryHandle: tpm2.TPMRHOwner, InPublic: tpm2.New2B(template)}.Execute(t)
}

func release(t transport.TPM, handle tpm2.TPMHandle) { _ = flush(t, handle) }
