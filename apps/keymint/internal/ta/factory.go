package ta

import (
	"context"
	"crypto/ecdsa"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/x509"

	"github.com/swtee/swtee/apps/keymint/internal/authority"
	"github.com/swtee/swtee/apps/keymint/internal/certificate"
	"github.com/swtee/swtee/apps/keymint/internal/dice"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
)

// factoryKeys are what a phone's KeyMint has when it leaves the factory.
type factoryKeys struct {
	batch, unique *ecdsa.PrivateKey
	certificates  authority.Certificates
}

// deriveSecret returns one of this KeyMint's lifelong secrets.
func (t *TA) deriveSecret(label string) ([]byte, error) {
	return hkdf.Key(sha256.New, t.platform.DeviceKey[:], nil, label, sha256.Size)
}

const udsLabel = "unique device secret"

// factoryKeys makes the keys when they are first needed, and not at boot.
func (t *TA) factoryKeys(ctx context.Context) (*factoryKeys, error) {
	if keys := t.enrolled.Load(); keys != nil {
		return keys, nil
	}
	keys := new(factoryKeys)
	var err error
	if keys.batch, err = authority.DeriveKey(t.platform.DeviceKey, "batch key"); err != nil {
		return nil, err
	}
	if keys.unique, err = authority.DeriveKey(t.platform.DeviceKey, "unique key"); err != nil {
		return nil, err
	}
	enrollment, err := t.enrollment(keys)
	if err != nil {
		return nil, err
	}
	if keys.certificates, err = t.platform.Enroll(ctx, enrollment); err != nil {
		return nil, wire.ErrSecureHWCommunicationFailed.With("certifying the attestation keys: %v", err)
	}
	t.enrolled.Store(keys) // a call beside this one made the very same
	return keys, nil
}

func (t *TA) enrollment(keys *factoryKeys) (e authority.Enrollment, _ error) {
	uds, err := t.deriveSecret(udsLabel)
	if err != nil {
		return e, err
	}
	_, udsKey, err := dice.Derive(uds)
	if err != nil {
		return e, err
	}
	e.Level = t.profile.level
	if e.BatchKey, err = x509.MarshalPKIXPublicKey(keys.batch.Public()); err != nil {
		return e, err
	}
	if e.UniqueKey, err = x509.MarshalPKIXPublicKey(keys.unique.Public()); err != nil {
		return e, err
	}
	e.UDSKey, err = x509.MarshalPKIXPublicKey(udsKey.Public())
	return e, err
}

// ownIssuer returns who attests a key when the caller brings no ATTEST_KEY, and its chain.
func (t *TA) ownIssuer(ctx context.Context, unique bool) (none certificate.Issuer, _ []wire.Certificate, _ error) {
	if !unique && t.platform.Attestation.NoBatchKey {
		return none, nil, wire.ErrAttestationKeysNotProvisioned.With("the device has no batch key")
	}
	keys, err := t.factoryKeys(ctx)
	if err != nil {
		return none, nil, err
	}
	key, chain := keys.batch, keys.certificates.Batch
	if unique {
		key, chain = keys.unique, keys.certificates.Unique
	}
	own, err := x509.ParseCertificate(chain[0].DER)
	if err != nil {
		return none, nil, err
	}
	return certificate.Issuer{Name: own.RawSubject, Key: key}, chain, nil
}

func (t *TA) enroll(_ context.Context, e authority.Enrollment) (authority.Certificates, error) {
	factory, err := t.authority()
	if err != nil {
		return authority.Certificates{}, err
	}
	return factory.Enroll(e)
}

// FactoryMux certifies the keys of whoever can reach it, so that a StrongBox's
// chains end in the same root as the TEE's.
func (t *TA) FactoryMux() *ipc.Mux {
	mux := new(ipc.Mux)
	ipc.Handle(mux, t.enroll)
	return mux
}
