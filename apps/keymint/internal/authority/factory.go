package authority

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
)

// Port is where the TEE's KeyMint answers a StrongBox's [Enrollment].
const Port = "swtee.attestation-factory"

var oidTitle = asn1.ObjectIdentifier{2, 5, 4, 12}

// An Enrollment has the public keys of one KeyMint, each as a SubjectPublicKeyInfo.
type Enrollment struct {
	Level                       wire.SecurityLevel
	BatchKey, UniqueKey, UDSKey []byte
}

// Op implements [ipc.Request].
func (Enrollment) Op() ipc.Op[Certificates] { return ipc.Op[Certificates]{Code: 1, Name: "enroll"} }

// Certificates are the chains for an [Enrollment]'s keys. Each ends in its root.
type Certificates struct{ Batch, Unique, UDS []wire.Certificate }

// Enroll certifies a KeyMint's keys, as a factory does.
func (a *Authority) Enroll(e Enrollment) (c Certificates, err error) {
	if c.Batch, err = a.certifyBatchKey(e); err != nil {
		return c, err
	}
	if c.Unique, err = a.root.certifyEncoded(e.UniqueKey, a.intermediate(simulated(levelName(e.Level)+" unique key"))); err != nil {
		return c, err
	}
	c.UDS, err = a.udsRoot.certifyEncoded(e.UDSKey, profile{name: simulated(levelName(e.Level) + " UDS key"), notCA: true})
	return c, err
}

// certifyBatchKey gives the certificate below the root a serialNumber only in a
// chain of four. That is how Android's verifier tells the length to expect.
func (a *Authority) certifyBatchKey(e Enrollment) ([]wire.Certificate, error) {
	level := levelName(e.Level)
	if !a.options.Intermediate {
		role := "batch key"
		if e.Level == wire.LevelStrongBox {
			role = level + " batch key"
		}
		return a.root.certifyEncoded(e.BatchKey, a.intermediate(simulated(role)))
	}
	title := []pkix.AttributeTypeAndValue{{Type: oidTitle, Value: level}}
	upper := a.intermediate(simulated("intermediate"))
	upper.numbered, upper.name.ExtraNames = true, title
	intermediate, err := a.derive(level+" intermediate", upper, a.root)
	if err != nil {
		return nil, err
	}
	batch := profile{name: simulated("batch key"), numbered: true}
	batch.name.ExtraNames = title
	return intermediate.certifyEncoded(e.BatchKey, batch)
}

func (s *signer) certifyEncoded(encoded []byte, p profile) ([]wire.Certificate, error) {
	public, err := x509.ParsePKIXPublicKey(encoded)
	if err != nil {
		return nil, err
	}
	return s.certify(public, p)
}

// levelName spells a level as phones' certificates do.
func levelName(level wire.SecurityLevel) string {
	if level == wire.LevelStrongBox {
		return "StrongBox"
	}
	return "TEE"
}
