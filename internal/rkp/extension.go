package rkp

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"

	"github.com/fxamacker/cbor/v2"
)

var oidProvisioningInfo = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 11129, 2, 1, 30}

// ProvisioningInfo is the extension that a server adds to a provisioned key's certificate.
type ProvisioningInfo struct {
	CertificatesIssued int64  `cbor:"1,keyasint"`
	Manufacturer       string `cbor:"3,keyasint,omitempty"`
}

// Extension encodes the information for a certificate.
func (p ProvisioningInfo) Extension() pkix.Extension {
	return pkix.Extension{Id: oidProvisioningInfo, Value: Encode(p)}
}

// ParseProvisioningInfo returns nil for a certificate without the extension.
// Servers add labels as they please, so it also gives the whole map in CBOR's
// diagnostic notation.
func ParseProvisioningInfo(certificate *x509.Certificate) (info *ProvisioningInfo, whole string, err error) {
	for _, extension := range certificate.Extensions {
		if !extension.Id.Equal(oidProvisioningInfo) {
			continue
		}
		info = new(ProvisioningInfo)
		if err := cbor.Unmarshal(extension.Value, info); err != nil {
			return nil, "", fmt.Errorf("the provisioning extension: %w", err)
		}
		whole, err = cbor.Diagnose(extension.Value)
		return info, whole, err
	}
	return nil, "", nil
}
