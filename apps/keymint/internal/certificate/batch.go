package certificate

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"io"
	"math/big"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// A Batch attests keys when the caller brings no ATTEST_KEY.
type Batch struct {
	Issuer
	Chain []wire.Certificate // the batch key's certificate, then the root's
}

// NewBatch derives a device's batch key and root. Nothing random enters them or
// their certificates, so they need no storage and never change.
func NewBatch(deviceKey [32]byte) (batch Batch, _ error) {
	root, err := newAuthority(deviceKey, "root", nil)
	if err != nil {
		return batch, err
	}
	signer, err := newAuthority(deviceKey, "batch key", root)
	if err != nil {
		return batch, err
	}
	return Batch{
		Issuer: Issuer{Name: signer.certificate.RawSubject, Key: signer.key},
		Chain:  []wire.Certificate{{DER: signer.certificate.Raw}, {DER: root.certificate.Raw}},
	}, nil
}

type authority struct {
	key         *ecdsa.PrivateKey
	certificate *x509.Certificate
}

func newAuthority(deviceKey [32]byte, role string, parent *authority) (*authority, error) {
	key, err := deriveKey(deviceKey, role)
	if err != nil {
		return nil, err
	}
	point, err := key.PublicKey.Bytes()
	if err != nil {
		return nil, err
	}
	id := sha256.Sum256(point)
	self := &authority{key, &x509.Certificate{
		Subject: pkix.Name{
			Organization: []string{"swtee"},
			CommonName:   fmt.Sprintf("swtee simulator %s (not secure hardware)", role),
			SerialNumber: fmt.Sprintf("%x", id[:8]),
		},
		SerialNumber: new(big.Int).SetBytes(id[:8]), SubjectKeyId: id[:20],
		NotBefore: wire.Date(0).Time(), NotAfter: wire.NoExpiry.Time(),
		KeyUsage: x509.KeyUsageCertSign, IsCA: true, BasicConstraintsValid: true,
	}}
	if parent == nil {
		parent = self
	}
	der, err := x509.CreateCertificate(nil, self.certificate, parent.certificate, key.Public(), deterministic{parent.key})
	if err != nil {
		return nil, err
	}
	self.certificate, err = x509.ParseCertificate(der)
	return self, err
}

// deriveKey tries again for the one scalar in 2^32 that is too large for P-256.
func deriveKey(deviceKey [32]byte, role string) (*ecdsa.PrivateKey, error) {
	for attempt := 0; ; attempt++ {
		scalar, err := hkdf.Key(sha256.New, deviceKey[:], nil, fmt.Sprintf("attestation %s %d", role, attempt), 32)
		if err != nil {
			return nil, err
		}
		if key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), scalar); err == nil {
			return key, nil
		}
	}
}

// deterministic signs by RFC 6979.
type deterministic struct{ *ecdsa.PrivateKey }

func (d deterministic) Sign(_ io.Reader, digest []byte, options crypto.SignerOpts) ([]byte, error) {
	return d.PrivateKey.Sign(nil, digest, options)
}
