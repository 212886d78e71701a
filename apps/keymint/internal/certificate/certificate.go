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
	defaultSubject           = "Android Keystore Key"
	maxSerialSize            = 64
	maxNameSize              = 4096
	earliest       wire.Date = -62135596800000 // the start of the year 1
	x509v3                   = 2
)

var (
	oidCommonName       = asn1.ObjectIdentifier{2, 5, 4, 3}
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

// A Template is what a key's parameters say of its certificate.
type Template struct{ tbs toBeSigned }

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

// Describe checks a new key's certificate parameters.
func Describe(params wire.Params) (Template, error) {
	tbs, err := describe(params)
	return Template{tbs}, err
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
	if min(notBefore, notAfter) < earliest || max(notBefore, notAfter) > wire.NoExpiry+999 {
		return tbs, wire.ErrInvalidArgument.With("a certificate's dates are in the years 1 to 9999")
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
		// A UTF8String as in AOSP: callers give these bytes back as an ATTEST_KEY's name.
		common := asn1.RawValue{Tag: asn1.TagUTF8String, Bytes: []byte(defaultSubject)}
		return asn1.Marshal(pkix.RDNSequence{{{Type: oidCommonName, Value: common}}})
	}
	if !IsName(name) {
		return nil, wire.ErrInvalidArgument.With("the subject is not an X.509 name in at most %d bytes of DER", maxNameSize)
	}
	return name, nil
}

// IsName reports whether der is an X.509 name of a size that KeyMint takes.
func IsName(der []byte) bool {
	if len(der) > maxNameSize {
		return false
	}
	rest, err := asn1.Unmarshal(der, new(pkix.RDNSequence))
	return err == nil && len(rest) == 0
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
