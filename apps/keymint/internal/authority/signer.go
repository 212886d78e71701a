package authority

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"io"
	"math/big"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// DeriveKey returns a device's P-256 key for a role. It tries again for the one
// scalar in 2^32 that is too large.
func DeriveKey(deviceKey [32]byte, role string) (*ecdsa.PrivateKey, error) {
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

// A signer is a key that certifies others.
type signer struct {
	key         crypto.Signer
	certificate *x509.Certificate // nil for a root that is about to certify itself
	chain       []wire.Certificate
}

// A profile is what one certificate says, besides its key.
type profile struct {
	name                pkix.Name
	numbered            bool      // the name gets a serialNumber
	notBefore, notAfter time.Time // 1970 and never, if zero
	lastCA              bool      // no CA may follow it
	notCA               bool
	extensions          []pkix.Extension
}

// certify returns the chain from a key's certificate to the signer's root.
func (s *signer) certify(public crypto.PublicKey, p profile) ([]wire.Certificate, error) {
	id, err := keyID(public)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject: p.name, SerialNumber: new(big.Int).SetBytes(id[:8]), SubjectKeyId: id[:20],
		NotBefore: cmp.Or(p.notBefore, wire.Date(0).Time()), NotAfter: cmp.Or(p.notAfter, wire.NoExpiry.Time()),
		KeyUsage: x509.KeyUsageCertSign, IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: p.lastCA,
		ExtraExtensions: p.extensions,
	}
	if p.numbered {
		template.Subject.SerialNumber = fmt.Sprintf("%x", id[:8])
	}
	if p.notCA {
		template.KeyUsage, template.IsCA, template.BasicConstraintsValid = x509.KeyUsageDigitalSignature, false, false
	}
	der, err := x509.CreateCertificate(nil, template, cmp.Or(s.certificate, template), public, deterministic{s.key})
	if err != nil {
		return nil, err
	}
	return append([]wire.Certificate{{DER: der}}, s.chain...), nil
}

// keyID is the SHA-256 of the key itself, without its algorithm's name.
func keyID(public crypto.PublicKey) (id [sha256.Size]byte, _ error) {
	der, err := x509.MarshalPKIXPublicKey(public)
	if err != nil {
		return id, err
	}
	var info struct {
		Algorithm asn1.RawValue
		Key       asn1.BitString
	}
	if _, err := asn1.Unmarshal(der, &info); err != nil {
		return id, err
	}
	return sha256.Sum256(info.Key.Bytes), nil
}

// deterministic has ECDSA sign by RFC 6979. Ed25519 and PKCS #1 v1.5 need no help.
type deterministic struct{ crypto.Signer }

func (d deterministic) Sign(_ io.Reader, digest []byte, options crypto.SignerOpts) ([]byte, error) {
	return d.Signer.Sign(nil, digest, options)
}
