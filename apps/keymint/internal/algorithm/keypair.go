package algorithm

import (
	"crypto"
	"encoding/asn1"

	"filippo.io/mldsa/x509"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// maxPKCS8Size bounds the work of parsing. A 4096-bit RSA key has under 2,400 bytes.
const maxPKCS8Size = 8 << 10

// A KeyPair is what certificates need of an asymmetric key.
type KeyPair struct {
	PublicKey []byte        // a SubjectPublicKeyInfo
	Signer    crypto.Signer // nil for an X25519 key
}

func newKeyPair(public crypto.PublicKey, signer crypto.Signer) (KeyPair, error) {
	encoded, err := x509.MarshalPKIXPublicKey(public)
	return KeyPair{encoded, signer}, err
}

// Signs reports whether a key's purposes include making signatures.
func Signs(params wire.Params) bool {
	return wire.TagPurpose.Has(params, wire.PurposeSign) || wire.TagPurpose.Has(params, wire.PurposeAttestKey)
}

func decodePKCS8(format wire.KeyFormat, data []byte) (crypto.PrivateKey, error) {
	if format != wire.FormatPKCS8 {
		return nil, wire.ErrUnsupportedKeyFormat.With("this key is imported as PKCS8, not %v", format)
	}
	if len(data) > maxPKCS8Size {
		return nil, wire.ErrInvalidInputLength.With("a PKCS #8 key has at most %d bytes", maxPKCS8Size)
	}
	private, err := x509.ParsePKCS8PrivateKey(data)
	if err != nil {
		return nil, wire.ErrInvalidArgument.With("the data is not a valid PKCS #8 key of a supported kind")
	}
	if rest, _ := asn1.Unmarshal(data, new(asn1.RawValue)); len(rest) > 0 { // it parsed just now
		return nil, wire.ErrInvalidArgument.With("%d bytes follow the PKCS #8 key", len(rest))
	}
	return private, nil
}
