package tpm

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
)

// enrollSealed makes a random secret, for a TPM whose owner hierarchy is closed to
// us, and seals it under the persistent SRK.
func enrollSealed(t transport.TPM, pcrs pcrValues, opts Options) (Binding, Secret, error) {
	var secret Secret
	rand.Read(secret[:])
	b, err := pinSRK(t, Binding{KeyCheck: secret.keyCheck(), PCRs: pcrs}, opts)
	if err != nil {
		return Binding{}, Secret{}, err
	}
	if b.Sealed, err = sealAndTry(t, b, opts, &secret); err != nil {
		return Binding{}, Secret{}, err
	}
	return b.signed(&secret, opts), secret, nil
}

// sealAndTry seals to b.PCRs, and makes sure that the TPM gives the secret back.
func sealAndTry(t transport.TPM, b Binding, opts Options, secret *Secret) (string, error) {
	sealed, err := seal(t, b, opts, secret, b.PCRs)
	if err != nil {
		return "", err
	}
	again, err := unseal(t, b, opts, sealed, b.PCRs)
	defer clear(again[:])
	if err != nil {
		return "", err
	}
	if again != *secret {
		return "", ipc.WithHint(errors.New("the TPM unsealed something other than what it sealed"), "run `swtee tpm check`")
	}
	return sealed, nil
}

// seal returns a TPM2B_PUBLIC and a TPM2B_PRIVATE that only the binding's SRK can
// load, and that the TPM unseals only while its registers have these values.
func seal(t transport.TPM, b Binding, opts Options, secret *Secret, values pcrValues) (sealed string, _ error) {
	policy := pcrPolicy(values)
	template := tpm2.TPMTPublic{
		Type: tpm2.TPMAlgKeyedHash, NameAlg: tpm2.TPMAlgSHA256,
		ObjectAttributes: tpm2.TPMAObject{FixedTPM: true, FixedParent: true, UserWithAuth: policy == nil, NoDA: true},
		AuthPolicy:       tpm2.TPM2BDigest{Buffer: policy},
	}
	err := withSRK(t, b, opts, func(srk saltKey) error {
		private, err := srk.startSession(t, tpm2.AESEncryption(128, tpm2.EncryptIn))
		if err != nil {
			return err
		}
		defer release(t, private.Handle())
		created, err := tpm2.Create{
			ParentHandle: srk.authorizedBy(private),
			InSensitive: tpm2.TPM2BSensitiveCreate{Sensitive: &tpm2.TPMSSensitiveCreate{
				Data: tpm2.NewTPMUSensitiveCreate(&tpm2.TPM2BSensitiveData{Buffer: secret[:]}),
			}},
			InPublic: tpm2.New2B(template),
		}.Execute(t)
		if err != nil {
			return tpmcmd.Error("sealing the root secret", err)
		}
		sealed = hex.EncodeToString(slices.Concat(tpm2.Marshal(created.OutPublic), tpm2.Marshal(created.OutPrivate)))
		return nil
	})
	return sealed, err
}

// An opening says which of a binding's sealed copies gave the secret.
type opening int

const (
	byBound opening = iota
	byExpected
	byAny
)

func unsealAny(t transport.TPM, b Binding, opts Options) (secret Secret, how opening, err error) {
	secret, err = unseal(t, b, opts, b.Sealed, b.PCRs)
	if errors.Is(err, tpm2.TPMRCPolicyFail) && b.SealedExpected != "" {
		how = byExpected
		if b.ExpectsAny {
			how = byAny
		}
		secret, err = unseal(t, b, opts, b.SealedExpected, b.Expected)
	}
	if errors.Is(err, tpm2.TPMRCPolicyFail) {
		return Secret{}, how, changedPCRs(t, b)
	}
	return secret, how, err
}

func unseal(t transport.TPM, b Binding, opts Options, sealed string, values pcrValues) (secret Secret, _ error) {
	load, err := parseSealed(sealed)
	if err != nil {
		return secret, damagedBinding("sealed secret")
	}
	err = withSRK(t, b, opts, func(srk saltKey) error {
		private, err := srk.startSession(t, tpm2.AESEncryption(128, tpm2.EncryptOut))
		if err != nil {
			return err
		}
		defer release(t, private.Handle())
		load.ParentHandle = srk.authorizedBy(tpm2.PasswordAuth(nil))
		object, err := load.Execute(t)
		if errors.Is(err, tpm2.TPMRCIntegrity) {
			return damagedBinding("sealed secret")
		}
		if err != nil {
			return tpmcmd.Error("loading the sealed root secret", err)
		}
		defer release(t, object.ObjectHandle)
		return underPCRs(t, values, func(user tpm2.Session) (err error) {
			secret, err = unsealLoaded(t, object, user, private)
			return err
		})
	})
	return secret, err
}

func unsealLoaded(t transport.TPM, object *tpm2.LoadResponse, user, private tpm2.Session) (Secret, error) {
	got, err := tpm2.Unseal{ItemHandle: tpm2.AuthHandle{Handle: object.ObjectHandle, Name: object.Name, Auth: user}}.Execute(t, private)
	if err != nil {
		return Secret{}, tpmcmd.Error("unsealing the root secret", err)
	}
	defer clear(got.OutData.Buffer)
	if len(got.OutData.Buffer) != len(Secret{}) {
		return Secret{}, damagedBinding("sealed secret")
	}
	return Secret(got.OutData.Buffer), nil
}

func parseSealed(sealed string) (tpm2.Load, error) {
	raw, err := hex.DecodeString(sealed)
	if err != nil {
		return tpm2.Load{}, err
	}
	public, err := tpm2.Unmarshal[tpm2.TPM2BPublic](raw)
	if err != nil {
		return tpm2.Load{}, err
	}
	private, err := tpm2.Unmarshal[tpm2.TPM2BPrivate](raw[min(len(raw), len(tpm2.Marshal(public))):])
	if err != nil {
		return tpm2.Load{}, err
	}
	return tpm2.Load{InPublic: *public, InPrivate: *private}, nil
}
