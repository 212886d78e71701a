package attestation

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/rkp"
)

// An Inspection is what anyone's chain says, and what is wrong with it.
type Inspection struct {
	// Valid means that there is an attestation, and that good signatures lead from it
	// to a self-signed root. Whether that root deserves trust is another matter.
	Valid        bool          `json:"valid"`
	Problems     []string      `json:"problems"`
	Attestation  *Report       `json:"attestation,omitempty"`
	Provisioning *Provisioning `json:"provisioning,omitempty"`
	Certificates []Certificate `json:"certificates"`      // from the key's own to the root's
	Remarks      []string      `json:"remarks,omitempty"` // on slips in fields that are not needed
}

// Provisioning is what a server said of a provisioned key.
type Provisioning struct {
	CertificatesIssued int64  `json:"certificates_issued"`
	Manufacturer       string `json:"manufacturer,omitempty"`
	Whole              string `json:"diagnostic"`
}

// A Certificate is one link of a chain.
type Certificate struct {
	Subject   string    `json:"subject"`
	Issuer    string    `json:"issuer"`
	Serial    string    `json:"serial"` // in hexadecimal, as in Google's list of revocations
	Key       string    `json:"key"`
	SHA256    string    `json:"sha256"`
	NotBefore time.Time `json:"not_before"`
	NotAfter  time.Time `json:"not_after"`
	// Validity is "current", "expired" or "not yet valid". None is a problem, since
	// verifiers differ on it: most phones' leaves and factory keys are never renewed.
	Validity  string `json:"validity"`
	Signature string `json:"signature"`       // "good", "wrong" or "unchecked"
	Found     string `json:"found,omitempty"` // where in the file
}

// Inspect puts certificates in order, decodes them and checks their signatures.
// If any roots are given, the chain must end in one of them.
func Inspect(file File, roots []*x509.Certificate, now time.Time) Inspection {
	certificates := file.Certificates
	all := slices.Clone(certificates)
	for _, root := range roots {
		if !slices.ContainsFunc(all, root.Equal) {
			all = append(all, root)
		}
	}
	links := newBundle(all)
	chain := links.chain()
	in := Inspection{Problems: []string{}}
	for i, certificate := range chain {
		described := describe(certificate, now)
		described.Signature = in.checkLink(i+1, certificate, links.issuers[certificate])
		described.Found = file.notes[certificate].place
		in.Certificates = append(in.Certificates, described)
		if slip := file.notes[certificate].slip; slip != nil {
			in.Remarks = append(in.Remarks, fmt.Sprintf("certificate %d has a slip that strict parsers refuse: %.200s", i+1, strings.TrimPrefix(slip.Error(), "x509: ")))
		}
	}
	in.checkEnd(chain[len(chain)-1], links, roots)
	for _, certificate := range certificates {
		if !slices.Contains(chain, certificate) {
			in.problemf("the certificate of %.200q is not part of the chain", spell(certificate.Subject))
		}
	}
	in.readExtensions(chain)
	in.Valid = len(in.Problems) == 0
	return in
}

func (in *Inspection) problemf(format string, args ...any) {
	in.Problems = append(in.Problems, fmt.Sprintf(format, args...))
}

// checkLink returns the verdict on a certificate's signature.
func (in *Inspection) checkLink(number int, certificate, issuer *x509.Certificate) string {
	if issuer == nil {
		in.problemf("certificate %d cannot be checked: that of its issuer, %.200q, is missing", number, spell(certificate.Issuer))
		return "unchecked"
	}
	err := checkSignature(certificate, issuer)
	if _, insecure := errors.AsType[x509.InsecureAlgorithmError](err); insecure || errors.Is(err, x509.ErrUnsupportedAlgorithm) {
		in.problemf("certificate %d cannot be checked: swtee does not have the algorithm of its signature", number)
		return "unchecked"
	}
	if err != nil {
		in.problemf("the signature of certificate %d is wrong", number)
		return "wrong"
	}
	if !bytes.Equal(certificate.RawIssuer, issuer.RawSubject) {
		in.problemf("certificate %d names another issuer than the one that signed it", number)
	}
	// An ordinary key signs whatever its app likes, a forged attestation included.
	if issuer != certificate && isAttested(issuer) && !isAttestKey(issuer) {
		in.problemf("certificate %d is signed by an app's key that is not an ATTEST_KEY", number)
	}
	return "good"
}

func isAttestKey(certificate *x509.Certificate) bool {
	attested, err := wire.ParseAttestation(certificate)
	purposes := wire.TagPurpose.All(slices.Concat(attested.Hardware, attested.Software))
	return err == nil && slices.Equal(purposes, []wire.Purpose{wire.PurposeAttestKey})
}

// checkEnd compares a root by its key, which Google has certified more than once.
func (in *Inspection) checkEnd(last *x509.Certificate, links bundle, roots []*x509.Certificate) {
	if issuer := links.issuers[last]; issuer != nil && issuer != last {
		in.problemf("the certificates issue each other in a circle")
	}
	sameKey := func(root *x509.Certificate) bool {
		return bytes.Equal(root.RawSubjectPublicKeyInfo, last.RawSubjectPublicKeyInfo)
	}
	if len(roots) > 0 && !slices.ContainsFunc(roots, sameKey) {
		in.problemf("the chain does not end in a root that was given")
	}
}

func (in *Inspection) readExtensions(chain []*x509.Certificate) {
	var subjects []string
	for i, certificate := range chain {
		subjects = append(subjects, spell(certificate.Subject))
		info, whole, err := rkp.ParseProvisioningInfo(certificate)
		if err != nil {
			in.problemf("certificate %d: %v", i+1, err)
		} else if info != nil { // the one nearest the root is the server's
			in.Provisioning = &Provisioning{info.CertificatesIssued, info.Manufacturer, whole}
		}
	}
	attested, err := wire.ParseAttestation(chain[0])
	if hasSecondAttestation(chain[0]) {
		in.problemf("certificate 1 has two attestations")
	}
	if err != nil {
		in.problemf("certificate 1: %v", err)
		return
	}
	in.Attestation = newReport(attested, subjects)
}

func hasSecondAttestation(c *x509.Certificate) bool {
	count := 0
	for _, extension := range c.Extensions {
		if isAttested(&x509.Certificate{Extensions: []pkix.Extension{extension}}) {
			count++
		}
	}
	return count > 1
}

func describe(c *x509.Certificate, now time.Time) Certificate {
	described := Certificate{
		Subject: spell(c.Subject), Issuer: spell(c.Issuer), Serial: c.SerialNumber.Text(16), Key: describeKey(c),
		SHA256: fmt.Sprintf("%x", sha256.Sum256(c.Raw)), NotBefore: c.NotBefore.UTC(), NotAfter: c.NotAfter.UTC(), Validity: "current",
	}
	if now.After(c.NotAfter) {
		described.Validity = "expired"
	} else if now.Before(c.NotBefore) {
		described.Validity = "not yet valid"
	}
	return described
}

func describeKey(c *x509.Certificate) string {
	switch key := c.PublicKey.(type) {
	case *rsa.PublicKey:
		return fmt.Sprint("RSA ", key.N.BitLen())
	case *ecdsa.PublicKey:
		return "EC " + key.Params().Name
	}
	var info struct{ Algorithm pkix.AlgorithmIdentifier }
	_, _ = asn1.Unmarshal(c.RawSubjectPublicKeyInfo, &info) // otherwise no OID is shown
	oid := info.Algorithm.Algorithm.String()
	if parameters, known := mlDSAParameters()[oid]; known {
		return parameters.String()
	}
	if name, known := map[string]string{"1.3.101.110": "X25519", "1.3.101.112": "Ed25519"}[oid]; known {
		return name
	}
	return "algorithm " + oid
}
