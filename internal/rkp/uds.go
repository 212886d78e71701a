package rkp

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// maxRSABits bounds the work of checking a signature.
const maxRSABits = 8192

func (r *Request) checkUDSCertificates(found *problems) {
	if len(r.UDSCertificates) > maxSigners {
		found.addf("the UDS certificates have more than %d signers", maxSigners)
		return
	}
	for _, signer := range slices.Sorted(maps.Keys(r.UDSCertificates)) {
		if err := checkUDSChain(r.UDSCertificates[signer], r.Chain.Root); err != nil {
			found.addf("the UDS certificates of %.40q: %v", signer, err)
		}
	}
}

// checkUDSChain takes certificates from a self-signed root down to the UDS key's.
// It does not look at their dates.
func checkUDSChain(chain []Bytes, uds Key) error {
	if len(chain) < 2 || len(chain) > maxChainLength {
		return fmt.Errorf("there are %d, not 2 to %d", len(chain), maxChainLength)
	}
	var issuer *x509.Certificate
	for i, der := range chain {
		certificate, err := x509.ParseCertificate(der)
		if err != nil {
			return fmt.Errorf("number %d: %w", i+1, err)
		}
		if issuer == nil {
			issuer = certificate
		} else if bytes.Equal(certificate.RawSubjectPublicKeyInfo, issuer.RawSubjectPublicKeyInfo) {
			return fmt.Errorf("number %d repeats the key before it", i+1)
		}
		if err := checkIssued(certificate, issuer); err != nil {
			return fmt.Errorf("number %d: %w", i+1, err)
		}
		if below := len(chain) - i - 2; certificate.IsCA && certificate.MaxPathLen >= 0 && certificate.MaxPathLen < below {
			return fmt.Errorf("number %d allows a shorter path than follows it", i+1)
		}
		issuer = certificate
	}
	want, err := uds.Public()
	if err != nil {
		return err
	}
	if last, ok := issuer.PublicKey.(interface{ Equal(crypto.PublicKey) bool }); !ok || !last.Equal(want) {
		return errors.New("the last is not for the root key of the DICE chain")
	}
	return nil
}

func checkIssued(certificate, issuer *x509.Certificate) error {
	if key, ok := issuer.PublicKey.(*rsa.PublicKey); ok && key.N.BitLen() > maxRSABits {
		return fmt.Errorf("its issuer's RSA key has more than %d bits", maxRSABits)
	}
	if !bytes.Equal(certificate.RawIssuer, issuer.RawSubject) {
		return errors.New("it names another issuer than the one before it")
	}
	return certificate.CheckSignatureFrom(issuer)
}
