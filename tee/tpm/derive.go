package tpm

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
)

// Enroll makes a new root secret with the TPM, which it trusts on this first
// use, and returns the binding from which [Derive] gives that secret again.
func Enroll(t transport.TPM, opts Options) (Binding, Secret, error) {
	pcrs, err := ReadPCRs(t, opts.PCRs)
	if err != nil {
		return Binding{}, Secret{}, err
	}
	d := derivation{tpm: t, opts: opts, binding: Binding{Version: derivedVersion, Salt: randomHex(saltSize), PCRs: pcrs}}
	secret, err := d.run()
	if lacksOwnerPassword(err, opts) {
		return enrollSealed(t, pcrs, opts)
	}
	if err != nil {
		return Binding{}, Secret{}, err
	}
	d.binding.KeyCheck = secret.keyCheck()
	return d.binding, secret, nil
}

// Derive returns the secret that [Enroll] returned with b, and never another.
// A TPM that was cleared or swapped gives [ErrDifferentTPM].
func Derive(t transport.TPM, b Binding, opts Options) (Secret, error) {
	root, err := OpenRoot(t, b, opts)
	if err != nil {
		return Secret{}, err
	}
	return root.Secret, nil
}

// A derivation has the TPM sign a binding's label. It keeps as few objects
// loaded as it can, since a shared TPM may have room for only one.
type derivation struct {
	tpm      transport.TPM
	opts     Options
	binding  Binding // its SRK is filled in if it has none
	sequence bool    // the TPM lacks TPM2_HMAC
}

func (d *derivation) run() (secret Secret, _ error) {
	err := withOwner(d.tpm, d.opts, func(owner tpm2.Session) (err error) {
		secret, err = d.attempt(owner)
		return err
	})
	switch {
	case tpmcmd.LacksCommand(err) && !d.sequence:
		d.sequence = true
		return d.run()
	case errors.Is(err, tpm2.TPMRCPolicyFail):
		return secret, changedPCRs(d.tpm, d.binding)
	}
	return secret, err
}

func (d *derivation) attempt(owner tpm2.Session) (Secret, error) {
	private, err := d.privateSession(owner)
	if err != nil {
		return Secret{}, err
	}
	defer release(d.tpm, private.Handle())

	key, err := createPrimary(d.tpm, tpm2.TPMRHOwner, owner, rootKeyTemplate(pcrPolicy(d.binding.PCRs)))
	if err != nil {
		return Secret{}, ownerError("creating the TPM's HMAC key", err, owner)
	}
	defer release(d.tpm, key.ObjectHandle)

	var mac []byte
	err = underPCRs(d.tpm, d.binding.PCRs, func(user tpm2.Session) (err error) {
		if mac, err = d.sign(tpm2.AuthHandle{Handle: key.ObjectHandle, Name: key.Name, Auth: user}, private); err != nil {
			return tpmcmd.Error("deriving the root secret in the TPM", err)
		}
		return nil
	})
	if err != nil {
		return Secret{}, err
	}
	defer clear(mac)
	if len(mac) != len(Secret{}) {
		return Secret{}, fmt.Errorf("the TPM returned an HMAC of %d bytes", len(mac))
	}
	return Secret(mac), nil
}

// privateSession starts a session, encrypted both ways, whose key only the
// holder of the binding's SRK can know.
func (d *derivation) privateSession(owner tpm2.Session) (tpm2.Session, error) {
	srk, err := createSRK(d.tpm, owner, d.binding)
	if err != nil {
		return nil, err
	}
	defer release(d.tpm, srk.handle)

	if d.binding.SRKName == "" {
		d.binding.SRKName, d.binding.SRKType = srk.name, srk.keyType
	}
	if srk.name != d.binding.SRKName {
		return nil, differentTPM(d.binding)
	}
	return srk.startSession(d.tpm, tpm2.AESEncryption(128, tpm2.EncryptInOut))
}

func (d *derivation) sign(key tpm2.AuthHandle, private tpm2.Session) ([]byte, error) {
	label := tpm2.TPM2BMaxBuffer{Buffer: d.binding.label(d.opts)}
	if !d.sequence {
		signed, err := tpm2.Hmac{Handle: key, Buffer: label, HashAlg: tpm2.TPMAlgSHA256}.Execute(d.tpm, private)
		if err != nil {
			return nil, err
		}
		return signed.OutHMAC.Buffer, nil
	}
	started, err := tpm2.HmacStart{Handle: key, HashAlg: tpm2.TPMAlgSHA256}.Execute(d.tpm)
	if err != nil {
		return nil, err
	}
	signed, err := tpm2.SequenceComplete{
		SequenceHandle: tpm2.AuthHandle{Handle: started.SequenceHandle, Auth: private},
		Buffer:         label, Hierarchy: tpm2.TPMRHNull,
	}.Execute(d.tpm)
	if err != nil {
		release(d.tpm, started.SequenceHandle)
		return nil, err
	}
	return signed.Result.Buffer, nil
}

// rootKeyTemplate is frozen: a change to any bit changes every device's root.
// Without NoDA, a few unclean stops would lock the key out. A key with a policy
// is a different key, and the TPM lets it sign only under that policy.
func rootKeyTemplate(policy []byte) tpm2.TPMTPublic {
	return tpm2.TPMTPublic{
		Type:    tpm2.TPMAlgKeyedHash,
		NameAlg: tpm2.TPMAlgSHA256,
		ObjectAttributes: tpm2.TPMAObject{
			FixedTPM: true, FixedParent: true, SensitiveDataOrigin: true,
			UserWithAuth: policy == nil, NoDA: true, SignEncrypt: true,
		},
		AuthPolicy: tpm2.TPM2BDigest{Buffer: policy},
		Parameters: tpm2.NewTPMUPublicParms(tpm2.TPMAlgKeyedHash, &tpm2.TPMSKeyedHashParms{
			Scheme: tpm2.TPMTKeyedHashScheme{
				Scheme:  tpm2.TPMAlgHMAC,
				Details: tpm2.NewTPMUSchemeKeyedHash(tpm2.TPMAlgHMAC, &tpm2.TPMSSchemeHMAC{HashAlg: tpm2.TPMAlgSHA256}),
			},
		}),
	}
}

func randomHex(size int) string {
	raw := make([]byte, size)
	rand.Read(raw)
	return hex.EncodeToString(raw)
}
