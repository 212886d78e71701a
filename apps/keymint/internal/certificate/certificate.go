// Package certificate writes the X.509 certificate of an asymmetric key.
//
// It encodes the certificate itself because KeyMint needs what crypto/x509
// refuses to make, such as a certificate with an empty signature.
package certificate

import (
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"math/bits"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
)

const (
	defaultSubject = "Android Keystore Key"
	maxSerialSize  = 64
	maxNameSize    = 4096
	x509v3         = 2
)

var (
	oidKeyUsage         = asn1.ObjectIdentifier{2, 5, 29, 15}
	oidBasicConstraints = asn1.ObjectIdentifier{2, 5, 29, 19}
)

// keyUsage maps a purpose to its bits in RFC 5280's KeyUsage, bit 0 on top.
var keyUsage = map[wire.Purpose]byte{
	wire.PurposeSign:      0x80, // digitalSignature
	wire.PurposeVerify:    0x80,
	wire.PurposeEncrypt:   0x30, // keyEncipherment, dataEncipherment
	wire.PurposeDecrypt:   0x30,
	wire.PurposeWrapKey:   0x20, // keyEncipherment
	wire.PurposeAgreeKey:  0x08, // keyAgreement
	wire.PurposeAttestKey: 0x04, // keyCertSign
}

// An Issuer signs certificates.
type Issuer struct {
	// Name is the issuer's subject in DER, or nil for a key's own certificate.
	Name      []byte
	Algorithm pkix.AlgorithmIdentifier
	// Sign signs a message. If it is nil, the signature is empty.
	Sign func(message []byte) ([]byte, error)
}

type toBeSigned struct {
	Version    int `asn1:"explicit,tag:0"`
	Serial     *big.Int
	Algorithm  pkix.AlgorithmIdentifier
	Issuer     asn1.RawValue
	Validity   validity
	Subject    asn1.RawValue
	PublicKey  asn1.RawValue
	Extensions []pkix.Extension `asn1:"optional,explicit,tag:3"`
}

type validity struct{ NotBefore, NotAfter time.Time }

// Issue returns the certificate for a SubjectPublicKeyInfo, as the parameters
// of the key describe it.
func (issuer Issuer) Issue(publicKey []byte, params wire.Params, extra ...pkix.Extension) ([]byte, error) {
	tbs, err := describe(params)
	if err != nil {
		return nil, err
	}
	tbs.Algorithm, tbs.PublicKey.FullBytes, tbs.Issuer = issuer.Algorithm, publicKey, tbs.Subject
	if issuer.Name != nil {
		tbs.Issuer.FullBytes = issuer.Name
	}
	tbs.Extensions = append(tbs.Extensions, extra...)
	message, err := asn1.Marshal(tbs)
	if err != nil {
		return nil, wire.ErrInvalidArgument.With("%w", err)
	}
	var signature []byte
	if issuer.Sign != nil {
		if signature, err = issuer.Sign(message); err != nil {
			return nil, err
		}
	}
	return asn1.Marshal(struct {
		ToBeSigned asn1.RawValue
		Algorithm  pkix.AlgorithmIdentifier
		Signature  asn1.BitString
	}{asn1.RawValue{FullBytes: message}, issuer.Algorithm, asn1.BitString{Bytes: signature, BitLength: 8 * len(signature)}})
}

func describe(params wire.Params) (tbs toBeSigned, err error) {
	notBefore, ok := wire.TagCertificateNotBefore.Get(params)
	if !ok {
		return tbs, wire.ErrMissingNotBefore
	}
	notAfter, ok := wire.TagCertificateNotAfter.Get(params)
	if !ok {
		return tbs, wire.ErrMissingNotAfter
	}
	tbs = toBeSigned{Version: x509v3, Serial: big.NewInt(1), Validity: validity{notBefore.Time(), notAfter.Time()}}
	if serial, ok := wire.TagCertificateSerial.Get(params); ok {
		if len(serial) > maxSerialSize {
			return tbs, wire.ErrInvalidArgument.With("the serial number is longer than %d bytes", maxSerialSize)
		}
		tbs.Serial.SetBytes(serial)
	}
	if tbs.Subject.FullBytes, err = subject(params); err != nil {
		return tbs, err
	}
	tbs.Extensions, err = usage(params)
	return tbs, err
}

func subject(params wire.Params) ([]byte, error) {
	name, ok := wire.TagCertificateSubject.Get(params)
	if !ok {
		return asn1.Marshal(pkix.Name{CommonName: defaultSubject}.ToRDNSequence())
	}
	if len(name) > maxNameSize {
		return nil, wire.ErrInvalidArgument.With("the subject is longer than %d bytes", maxNameSize)
	}
	if rest, err := asn1.Unmarshal(name, new(pkix.RDNSequence)); err != nil || len(rest) > 0 {
		return nil, wire.ErrInvalidArgument.With("the subject is not an X.509 name in DER")
	}
	return name, nil
}

func usage(params wire.Params) ([]pkix.Extension, error) {
	var set byte
	for _, purpose := range wire.TagPurpose.All(params) {
		set |= keyUsage[purpose]
	}
	if set == 0 {
		return nil, nil // RFC 5280 forbids an empty KeyUsage
	}
	value, err := asn1.Marshal(asn1.BitString{Bytes: []byte{set}, BitLength: 8 - bits.TrailingZeros8(set)})
	extensions := []pkix.Extension{{Id: oidKeyUsage, Critical: true, Value: value}}
	if err != nil || !wire.TagPurpose.Has(params, wire.PurposeAttestKey) {
		return extensions, err
	}
	value, err = asn1.Marshal(struct{ IsCA bool }{true})
	return append(extensions, pkix.Extension{Id: oidBasicConstraints, Critical: true, Value: value}), err
}
