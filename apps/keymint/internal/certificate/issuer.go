package certificate

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509/pkix"
	"encoding/asn1"

	"filippo.io/mldsa"

	"github.com/swtee/swtee/apps/keymint/wire"
)

var (
	oidSHA256WithRSA   = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 1, 11}
	oidECDSAWithSHA256 = asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 2}
	oidEd25519         = asn1.ObjectIdentifier{1, 3, 101, 112}
	oidMLDSA65         = asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 3, 18}
	oidMLDSA87         = asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 3, 19}
)

// An Issuer signs certificates.
type Issuer struct {
	// Name is the issuer's subject in DER, or nil for a key's own certificate.
	Name []byte
	Key  crypto.Signer
	// Unsigned leaves the signature empty. Key then only names the algorithm, and may be nil.
	Unsigned bool
}

func (issuer Issuer) algorithm() (pkix.AlgorithmIdentifier, crypto.Hash) {
	switch key := issuer.Key.(type) {
	case *rsa.PrivateKey:
		return pkix.AlgorithmIdentifier{Algorithm: oidSHA256WithRSA, Parameters: asn1.NullRawValue}, crypto.SHA256
	case *ecdsa.PrivateKey:
		return pkix.AlgorithmIdentifier{Algorithm: oidECDSAWithSHA256}, crypto.SHA256
	case *mldsa.PrivateKey:
		if key.PublicKey().Parameters() == mldsa.MLDSA65() {
			return pkix.AlgorithmIdentifier{Algorithm: oidMLDSA65}, 0
		}
		return pkix.AlgorithmIdentifier{Algorithm: oidMLDSA87}, 0
	}
	return pkix.AlgorithmIdentifier{Algorithm: oidEd25519}, 0
}

// Issue returns the certificate for a SubjectPublicKeyInfo.
func (issuer Issuer) Issue(template Template, publicKey []byte, extra ...pkix.Extension) ([]byte, error) {
	tbs := template.tbs
	algorithm, hash := issuer.algorithm()
	tbs.Algorithm, tbs.PublicKey.FullBytes, tbs.Issuer = algorithm, publicKey, tbs.Subject
	if issuer.Name != nil {
		tbs.Issuer.FullBytes = issuer.Name
	}
	tbs.Extensions = append(tbs.Extensions, extra...)
	message, err := asn1.Marshal(tbs)
	if err != nil {
		return nil, wire.ErrInvalidArgument.With("%w", err)
	}
	var signature []byte
	if !issuer.Unsigned {
		if signature, err = crypto.SignMessage(issuer.Key, rand.Reader, message, hash); err != nil {
			return nil, wire.ErrInvalidArgument.With("the key cannot sign: %w", err)
		}
	}
	return asn1.Marshal(struct {
		ToBeSigned asn1.RawValue
		Algorithm  pkix.AlgorithmIdentifier
		Signature  asn1.BitString
	}{asn1.RawValue{FullBytes: message}, algorithm, asn1.BitString{Bytes: signature, BitLength: 8 * len(signature)}})
}
