// Package attestation does the work of `swtee attestation` and `swtee rkp`. It decodes and
// checks anyone's attestation chain, and the request (CSR) by which a device gets the keys
// that sign one.
package attestation

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/keys"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
)

// A Report is what KeyMint attests. It has its byte strings in hexadecimal.
type Report struct {
	Version        int32        `json:"version"`
	Level          string       `json:"security_level"`
	KeyMintVersion int32        `json:"keymint_version"`
	KeyMintLevel   string       `json:"keymint_security_level"`
	Challenge      string       `json:"challenge"`
	UniqueID       string       `json:"unique_id,omitempty"`
	RootOfTrust    *RootOfTrust `json:"root_of_trust,omitempty"`
	Hardware       []string     `json:"hardware_enforced"`
	Software       []string     `json:"software_enforced"`
	Chain          []string     `json:"chain"` // the subjects, from the key's own

	// The rest is decoded from the two lists.
	Application *Application      `json:"application,omitempty"`
	IDs         map[string]string `json:"ids,omitempty"`
	Remarks     []string          `json:"remarks,omitempty"`

	RawChallenge []byte `json:"-"`
}

// An Application is the app that asked for the key.
type Application struct {
	Packages []Package `json:"packages"`
	Signers  []string  `json:"signers"`
}

// A Package is one of an [Application]'s.
type Package struct {
	Name    string `json:"name"`
	Version int64  `json:"version"`
}

// A RootOfTrust is the attested state of the boot.
type RootOfTrust struct {
	State    string `json:"boot_state"`
	Locked   bool   `json:"locked"`
	BootKey  string `json:"boot_key"`
	BootHash string `json:"boot_hash"`
}

// A Chain is what a key's certificates say. It is empty for a symmetric key.
type Chain struct {
	Subjects []string // from the key's own to the root's
	Report   *Report  // nil if the key was made without an attestation
}

// Decode reads a key's certificates. It does not check their signatures.
func Decode(key keystore.Key) (Chain, error) {
	var certificates []*x509.Certificate
	var subjects []string
	for _, encoded := range key.Certificates {
		certificate, err := x509.ParseCertificate(encoded.DER)
		if err != nil {
			return Chain{}, fmt.Errorf("reading the key's certificates: %w", err)
		}
		certificates = append(certificates, certificate)
		subjects = append(subjects, spell(certificate.Subject))
	}
	if len(certificates) == 0 {
		return Chain{}, nil
	}
	attested, err := wire.ParseAttestation(certificates[0])
	if errors.Is(err, wire.ErrNoAttestation) {
		return Chain{Subjects: subjects}, nil
	}
	if err != nil {
		return Chain{}, err
	}
	return Chain{subjects, newReport(attested, subjects)}, nil
}

func newReport(a wire.Attestation, subjects []string) *Report {
	names := func(params wire.Params) []string {
		list := make([]string, len(params))
		for i, param := range params {
			list[i] = param.String()
		}
		return list
	}
	r := &Report{
		Version: a.Version, Level: a.Level.String(), KeyMintVersion: a.KeyMintVersion, KeyMintLevel: a.KeyMintLevel.String(),
		Challenge: hex.EncodeToString(a.Challenge), RawChallenge: a.Challenge, UniqueID: hex.EncodeToString(a.UniqueID),
		Hardware: names(a.Hardware), Software: names(a.Software), Chain: subjects,
	}
	if root := a.RootOfTrust; root != nil {
		r.RootOfTrust = &RootOfTrust{root.State.String(), root.Locked, hex.EncodeToString(root.BootKey), hex.EncodeToString(root.BootHash)}
	}
	both := slices.Concat(a.Hardware, a.Software)
	r.Application, r.IDs, r.Remarks = application(a), deviceIDs(both), a.Remarks
	return r
}

// application returns nil unless the tag is there, and holds what Android puts in it.
func application(a wire.Attestation) *Application {
	id, err := a.AppID()
	if err != nil {
		return nil
	}
	app := &Application{Packages: []Package{}, Signers: []string{}}
	for _, p := range id.Packages {
		app.Packages = append(app.Packages, Package(p))
	}
	for _, signer := range id.Signers {
		app.Signers = append(app.Signers, hex.EncodeToString(signer))
	}
	return app
}

func deviceIDs(params wire.Params) map[string]string {
	ids := map[string]string{}
	for name, tag := range keys.IDTags() {
		if value, ok := tag.Get(params); ok {
			ids[name] = string(value)
		}
	}
	return ids
}

// spell gives a name as RFC 2253 does, but for the title, in which phones have their
// security level. The library would print that in hexadecimal.
func spell(name pkix.Name) string {
	var titles []string
	name.Names = slices.DeleteFunc(slices.Clone(name.Names), func(attribute pkix.AttributeTypeAndValue) bool {
		title, isText := attribute.Value.(string)
		isTitle := isText && attribute.Type.Equal(asn1.ObjectIdentifier{2, 5, 4, 12}) && !strings.ContainsAny(title, `,+\`)
		if isTitle {
			titles = append(titles, "title="+title)
		}
		return isTitle
	})
	return strings.TrimSuffix(strings.Join(append(titles, name.String()), ","), ",")
}

// leaf returns an asymmetric key's own certificate.
func leaf(key keystore.Key) (*x509.Certificate, error) {
	if len(key.Certificates) == 0 {
		return nil, ipc.WithHint(fmt.Errorf("key %q is symmetric, so it has no public half and no certificate", key.Alias), "name an EC, RSA or ML-DSA key")
	}
	return x509.ParseCertificate(key.Certificates[0].DER)
}

// PublicKeyDER returns a key's SubjectPublicKeyInfo.
func PublicKeyDER(key keystore.Key) ([]byte, error) {
	certificate, err := leaf(key)
	if err != nil {
		return nil, err
	}
	return certificate.RawSubjectPublicKeyInfo, nil
}

// PublicKeyPEM returns a key's public half as `openssl pkey -pubout` writes it.
func PublicKeyPEM(key keystore.Key) ([]byte, error) {
	der, err := PublicKeyDER(key)
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}), nil
}

// ChainPEM returns the certificates of an attested key, its own first.
func ChainPEM(user gatekeeper.UID, key keystore.Key) ([]byte, error) {
	own, err := leaf(key)
	if err != nil {
		return nil, err
	}
	if _, err := wire.ParseAttestation(own); errors.Is(err, wire.ErrNoAttestation) {
		return nil, ipc.WithHint(fmt.Errorf("key %q was made without an attestation", key.Alias),
			"make another with "+hint.Command(user, "key generate --attest CHALLENGE"))
	}
	return PEM(key.Certificates), nil
}

// PEM encodes certificates.
func PEM(certificates []wire.Certificate) (text []byte) {
	for _, certificate := range certificates {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.DER})...)
	}
	return text
}
