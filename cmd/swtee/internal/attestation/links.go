package attestation

import (
	"bytes"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"filippo.io/mldsa"
	mldsax509 "filippo.io/mldsa/x509"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// maxRSABits bounds the work of checking a signature.
const maxRSABits = 8192

// checkSignature does not ask whether the issuer is a CA: many phones' batch
// certificates do not say so.
func checkSignature(certificate, issuer *x509.Certificate) error {
	if key, ok := issuer.PublicKey.(*rsa.PublicKey); ok && key.N.BitLen() > maxRSABits {
		return x509.ErrUnsupportedAlgorithm
	}
	if parameters, ok := mlDSAParameters()[signatureOID(certificate)]; ok {
		return checkMLDSA(parameters, certificate, issuer)
	}
	return issuer.CheckSignature(certificate.SignatureAlgorithm, certificate.RawTBSCertificate, certificate.Signature)
}

// mlDSAParameters are by the OID, which is the same for a key and its signatures.
func mlDSAParameters() map[string]mldsa.Parameters {
	const arc = "2.16.840.1.101.3.4.3."
	return map[string]mldsa.Parameters{arc + "17": mldsa.MLDSA44(), arc + "18": mldsa.MLDSA65(), arc + "19": mldsa.MLDSA87()}
}

func checkMLDSA(parameters mldsa.Parameters, certificate, issuer *x509.Certificate) error {
	public, err := mldsax509.ParsePKIXPublicKey(issuer.RawSubjectPublicKeyInfo)
	if key, ok := public.(*mldsa.PublicKey); err == nil && ok && key.Parameters() == parameters {
		return mldsa.Verify(key, certificate.RawTBSCertificate, certificate.Signature, nil)
	}
	return fmt.Errorf("the issuer has no %v key", parameters)
}

// findIssuer goes by signatures before names, since every key that KeyMint
// certifies has the same name unless it asks for another. It returns nil for none.
func findIssuer(certificate *x509.Certificate, among []*x509.Certificate) *x509.Certificate {
	candidates := append([]*x509.Certificate{certificate}, among...)
	for _, candidate := range candidates {
		if checkSignature(certificate, candidate) == nil {
			return candidate
		}
	}
	for _, candidate := range slices.Backward(candidates) { // itself last
		if bytes.Equal(certificate.RawIssuer, candidate.RawSubject) {
			return candidate
		}
	}
	return nil
}

// A bundle is certificates in any order, and who issued each.
type bundle struct {
	certificates []*x509.Certificate
	issuers      map[*x509.Certificate]*x509.Certificate
}

func newBundle(certificates []*x509.Certificate) bundle {
	b := bundle{certificates, map[*x509.Certificate]*x509.Certificate{}}
	for _, certificate := range certificates {
		b.issuers[certificate] = findIssuer(certificate, certificates)
	}
	return b
}

// pathFrom follows the issuers for as long as there is a new one.
func (b bundle) pathFrom(certificate *x509.Certificate) (path []*x509.Certificate) {
	for ; certificate != nil && !slices.Contains(path, certificate); certificate = b.issuers[certificate] {
		path = append(path, certificate)
	}
	return path
}

// chain returns the longest path that starts at an attestation, or else the longest.
func (b bundle) chain() (longest []*x509.Certificate) {
	starts := slices.DeleteFunc(slices.Clone(b.certificates), func(c *x509.Certificate) bool { return !isAttested(c) })
	if len(starts) == 0 {
		starts = b.certificates
	}
	for _, start := range starts {
		if path := b.pathFrom(start); len(path) > len(longest) {
			longest = path
		}
	}
	return longest
}

func isAttested(certificate *x509.Certificate) bool {
	_, err := wire.ParseAttestation(certificate)
	return !errors.Is(err, wire.ErrNoAttestation)
}
