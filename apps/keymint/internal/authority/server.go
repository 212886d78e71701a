package authority

import (
	"bytes"
	"crypto/x509/pkix"
	"fmt"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/rkp"
)

// UDSSigner is the factory's name among a request's UDS certificates.
const UDSSigner = "swtee"

// A provisioned key's certificate starts a day early, for verifiers whose clock is behind.
const (
	lifetime   = 30 * 24 * time.Hour
	backdating = 24 * time.Hour
)

// Certify checks a request and certifies its keys, as a provisioning server does.
// It takes a boot of any mode: each attestation tells the boot's state.
func (a *Authority) Certify(r rkp.CertifyRequest) (rkp.Certified, error) {
	request, err := rkp.Parse(r.CSR)
	if err != nil {
		return rkp.Certified{Refusals: []string{"the request is malformed: " + err.Error()}}, nil
	}
	if refusals := a.judge(request, r.Now); refusals != nil {
		return rkp.Certified{Refusals: refusals}, nil
	}
	server, err := a.server()
	if err != nil {
		return rkp.Certified{}, err
	}
	var certified rkp.Certified
	for _, key := range request.Keys {
		chain, err := server.certifyProvisioned(request, key, r.Now.Time())
		if err != nil {
			return rkp.Certified{}, err
		}
		certified.Chains = append(certified.Chains, chain)
	}
	return certified, nil
}

func (a *Authority) judge(request *rkp.Request, now wire.Date) []string {
	refusals := request.Check(true)
	if request.Type != "keymint" {
		refusals = append(refusals, "the request is not a KeyMint's")
	}
	// Otherwise any client could have a key of its own certified, and forge attestations.
	if !a.options.AnyDevice && !a.knows(request) {
		refusals = append(refusals, "the request is another device's, and any_device is not set under [attestation]")
	}
	for i, key := range request.Keys {
		if key.Kind() != "P-256" || key.Private != nil {
			refusals = append(refusals, fmt.Sprintf("key %d to sign is not the public half of a P-256 key, and that alone", i+1))
		}
	}
	if now < 0 || now > wire.NoExpiry-wire.Date(lifetime.Milliseconds()) {
		refusals = append(refusals, "the date is not in the years 1970 to 9999")
	}
	return refusals
}

// knows reports whether a request names our UDS root. [rkp.Request.Check] follows
// the signatures from there to the request's own.
func (a *Authority) knows(request *rkp.Request) bool {
	chain := request.UDSCertificates[UDSSigner]
	return len(chain) > 0 && bytes.Equal(chain[0], a.udsRoot.certificate.Raw)
}

// server returns the second of two intermediates. Verifiers know a provisioned
// chain by the common name and organization of the first, so those are Google's.
func (a *Authority) server() (*signer, error) {
	name := func(common string) pkix.Name {
		return pkix.Name{CommonName: common, Organization: []string{"Google LLC"}, OrganizationalUnit: []string{"swtee simulator (not Google)"}}
	}
	upper, err := a.derive("provisioning intermediate", profile{name: name("Droid CA2")}, a.root)
	if err != nil {
		return nil, err
	}
	return a.derive("provisioning server", a.intermediate(name("Droid CA3")), upper)
}

func (s *signer) certifyProvisioned(request *rkp.Request, key rkp.Key, now time.Time) ([]wire.Certificate, error) {
	public, err := key.Public()
	if err != nil {
		return nil, err
	}
	id, err := keyID(public)
	if err != nil {
		return nil, err
	}
	level := wire.LevelTEE
	if request.Device.SecurityLevel == "strongbox" {
		level = wire.LevelStrongBox
	}
	info := rkp.ProvisioningInfo{CertificatesIssued: int64(len(request.Keys)), Manufacturer: request.Device.Manufacturer}
	return s.certify(public, profile{
		name:      pkix.Name{Organization: []string{levelName(level)}, CommonName: fmt.Sprintf("%x", id[:16])},
		notBefore: now.Add(-backdating), notAfter: now.Add(lifetime), extensions: []pkix.Extension{info.Extension()},
	})
}
