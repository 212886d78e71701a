package attestation

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/swtee/swtee/internal/armor"
)

// maxCertificates bounds the work of finding who signed what.
const maxCertificates = 16

// ParseFile returns the different certificates in a file, in its order. The file
// is one that [armor.Decode] reads, of certificates or of a PKCS #7 bundle.
func ParseFile(file []byte) (certificates []*x509.Certificate, _ error) {
	der, err := armor.Decode(file, func(label string) bool { return strings.HasSuffix(label, "CERTIFICATE") || label == "PKCS7" })
	if err != nil {
		return nil, err
	}
	der = unwrapPKCS7(der)
	for number := 1; len(bytes.TrimSpace(der)) > 0; number++ {
		var item asn1.RawValue
		if der, err = asn1.Unmarshal(der, &item); err != nil {
			return nil, fmt.Errorf("certificate %d is cut short, or is not DER", number)
		}
		if slices.ContainsFunc(certificates, func(c *x509.Certificate) bool { return bytes.Equal(c.Raw, item.FullBytes) }) {
			continue
		}
		certificate, err := x509.ParseCertificate(item.FullBytes)
		if err != nil {
			return nil, fmt.Errorf("certificate %d: %w", number, err)
		}
		certificates = append(certificates, certificate)
		if len(certificates) > maxCertificates {
			return nil, fmt.Errorf("it has more than %d certificates", maxCertificates)
		}
	}
	if len(certificates) == 0 {
		return nil, errors.New("it has no certificate")
	}
	return certificates, nil
}

// unwrapPKCS7 returns the certificates of a bundle, and anything else as it is.
func unwrapPKCS7(der []byte) []byte {
	var bundle struct {
		Type   asn1.ObjectIdentifier
		Signed struct {
			Version          int
			Digests, Content asn1.RawValue
			Certificates     asn1.RawValue `asn1:"tag:0"`
		} `asn1:"explicit,tag:0"`
	}
	if _, err := asn1.Unmarshal(der, &bundle); err != nil {
		return der
	}
	return bundle.Signed.Certificates.Bytes
}
