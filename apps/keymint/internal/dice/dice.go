// Package dice derives a device's DICE chain, by the formulas of the Open Profile
// for DICE. Each stage's key depends on all that was measured up to it, so a
// device that boots otherwise signs with another key.
package dice

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha512"
	"encoding/hex"
	"slices"

	"github.com/swtee/swtee/internal/rkp"
)

// The profile's constants.
const (
	asymmetricSalt = "\x63\xb6\xa0\x4d\x2c\x07\x7f\xc1\x0f\x63\x9f\x21\xda\x79\x38\x44\x35\x6c\xc2\xb0\xb4\x41\xb3\xa7\x71\x24\x03\x5c\x03\xf8\xe1\xbe" +
		"\x60\x35\xd3\x1f\x28\x28\x21\xa7\x45\x0a\x02\x22\x2a\xb1\xb3\xcf\xf1\x67\x9b\x05\xab\x1c\xa5\xd1\xaf\xfb\x78\x9c\xcd\x2b\x0b\x3b"
	idSalt = "\xdb\xdb\xae\xbc\x80\x20\xda\x9f\xf0\xdd\x5a\x24\xc8\x3a\xa5\xa5\x42\x86\xdf\xc2\x63\x03\x1e\x32\x9b\x4d\xa1\x48\x43\x06\x59\xfe" +
		"\x62\xcd\xb5\xb7\xe1\xe0\x0f\xc6\x80\x30\x67\x11\xeb\x44\x4a\xf7\x72\x09\x35\x94\x96\xfc\xff\x1d\xb9\x52\x0b\xa5\x1c\x7b\x29\xea"

	secretSize = 32
	idSize     = 20
	hiddenSize = 64
)

// A Measurement is what one stage of a boot knows of the next.
type Measurement struct {
	Component       string
	SecurityVersion uint64
	Code, Authority []byte // what runs, and the key that signed it; both are hashed
	Mode            rkp.Mode
}

// An identity is what a UDS or a CDI gives.
type identity struct {
	key  ed25519.PrivateKey
	name string
}

func (id identity) public() rkp.Key { return rkp.Ed25519Key(id.key.Public().(ed25519.PublicKey)) }

func identityOf(secret []byte) (identity, error) {
	seed, err := hkdf.Key(sha512.New, secret, []byte(asymmetricSalt), "Key Pair", ed25519.SeedSize)
	if err != nil {
		return identity{}, err
	}
	key := ed25519.NewKeyFromSeed(seed)
	id, err := hkdf.Key(sha512.New, key.Public().(ed25519.PublicKey), []byte(idSalt), "ID", idSize)
	if err != nil {
		return identity{}, err
	}
	id[0] &= 0x7f
	return identity{key, hex.EncodeToString(id)}, nil
}

// Derive returns the chain for a unique device secret, and the key of its last
// stage. With no measurement, that is the UDS key.
func Derive(uds []byte, boot ...Measurement) (rkp.Chain, ed25519.PrivateKey, error) {
	issuer, err := identityOf(uds)
	if err != nil {
		return rkp.Chain{}, nil, err
	}
	chain, secret := rkp.Chain{Root: issuer.public()}, uds
	for _, m := range boot {
		claims := m.claims()
		inputs := hash(slices.Concat(claims.CodeHash, claims.ConfigurationHash, claims.AuthorityHash, []byte{byte(m.Mode)}, make([]byte, hiddenSize)))
		if secret, err = hkdf.Key(sha512.New, secret, inputs, "CDI_Attest", secretSize); err != nil {
			return rkp.Chain{}, nil, err
		}
		subject, err := identityOf(secret)
		if err != nil {
			return rkp.Chain{}, nil, err
		}
		claims.Issuer, claims.Subject, claims.SubjectKey = issuer.name, subject.name, rkp.Encode(subject.public())
		chain.Stages = append(chain.Stages, rkp.Stage{Certificate: rkp.Sign(issuer.key, rkp.Encode(claims)), Claims: claims, Key: subject.public()})
		issuer = subject
	}
	return chain, issuer.key, nil
}

// claims are in Android 15's profile, which more verifiers know, and also meet Android 16's.
func (m Measurement) claims() rkp.Claims {
	configuration := rkp.Encode(rkp.Configuration{Name: m.Component, SecurityVersion: &m.SecurityVersion})
	return rkp.Claims{
		CodeHash: hash(m.Code), AuthorityHash: hash(m.Authority),
		Configuration: configuration, ConfigurationHash: hash(configuration),
		Mode: rkp.Encode([]byte{byte(m.Mode)}), KeyUsage: []byte{rkp.KeyCertSign}, Profile: rkp.Android15,
	}
}

func hash(data []byte) []byte { return new(sha512.Sum512(data))[:] }
