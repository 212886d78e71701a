// Package authority stands in for those who vouch for a phone: the factory, which
// certifies its batch key, and the provisioning server, which certifies keys on
// request. It runs in the TEE's KeyMint, so that the root's key stays in there.
//
// Nothing random enters its keys or their certificates, so they need no storage
// and never change.
package authority

import (
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// Options shape the chains.
type Options struct {
	// Intermediate puts a certificate between the root and each batch key, as in a phone.
	Intermediate bool
	// Expired ends the life of one intermediate in each attestation chain.
	Expired bool
	// AnyDevice certifies the requests of devices that this factory did not make.
	AnyDevice bool
	// Root, if set, takes the place of the device's own root. Its key is in PKCS #8.
	Root, RootKey []byte
}

// An Authority is safe for concurrent use.
type Authority struct {
	deviceKey [32]byte
	options   Options
	root      *signer
	udsRoot   *signer // certifies the UDS keys of the devices that are ours
}

// New returns the authority of the device that has that key.
func New(deviceKey [32]byte, options Options) (_ *Authority, err error) {
	a := &Authority{deviceKey: deviceKey, options: options}
	if options.Root == nil {
		a.root, err = a.derive("root", profile{name: simulated("root"), numbered: true}, nil)
	} else {
		a.root, err = parseSigner(options.Root, options.RootKey)
	}
	if err != nil {
		return nil, fmt.Errorf("the attestation root: %w", err)
	}
	a.udsRoot, err = a.derive("UDS root", profile{name: simulated("UDS root"), numbered: true, lastCA: true}, nil)
	return a, err
}

func parseSigner(der, pkcs8 []byte) (*signer, error) {
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	parsed, err := x509.ParsePKCS8PrivateKey(pkcs8)
	if err != nil {
		return nil, err
	}
	key, ok := parsed.(crypto.Signer)
	if !ok {
		return nil, errors.New("its key cannot sign")
	}
	return &signer{key, certificate, []wire.Certificate{{DER: der}}}, nil
}

// derive makes the key for a role, and has the parent certify it. Without a
// parent, it is a root.
func (a *Authority) derive(role string, p profile, parent *signer) (*signer, error) {
	key, err := DeriveKey(a.deviceKey, role)
	if err != nil {
		return nil, err
	}
	if parent == nil {
		parent = &signer{key: key}
	}
	chain, err := parent.certify(key.Public(), p)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(chain[0].DER)
	return &signer{key, certificate, chain}, err
}

// simulated returns a name that nobody could take for a real maker's.
func simulated(role string) pkix.Name {
	return pkix.Name{Organization: []string{"swtee"}, CommonName: fmt.Sprintf("swtee simulator %s (not secure hardware)", role)}
}

// intermediate returns the profile of the certificate that [Options.Expired] is about.
func (a *Authority) intermediate(name pkix.Name) profile {
	if a.options.Expired {
		return profile{name: name, notAfter: time.Date(2020, time.January, 1, 0, 0, 0, 0, time.UTC)}
	}
	return profile{name: name}
}
