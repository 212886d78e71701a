package wire

import (
	"cmp"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
)

var oidAttestation = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 11129, 2, 1, 17}

// ErrNoAttestation means that a certificate has no attestation extension.
var ErrNoAttestation = errors.New("the certificate has no attestation")

// An Attestation is what a certificate says about its key: the KeyDescription
// of Android's key attestation extension.
type Attestation struct {
	Version        int32
	Level          SecurityLevel
	KeyMintVersion int32
	KeyMintLevel   SecurityLevel
	Challenge      []byte
	UniqueID       []byte
	// Software holds what KeyMint took on trust, and Hardware what it enforces.
	Software, Hardware Params
	RootOfTrust        *RootOfTrust
}

// A RootOfTrust is what the bootloader verified.
type RootOfTrust struct {
	BootKey  []byte
	Locked   bool
	State    BootState
	BootHash []byte
}

type attestationDER struct {
	Version             int32
	Level               asn1.Enumerated
	KeyMintVersion      int32
	KeyMintLevel        asn1.Enumerated
	Challenge, UniqueID []byte
	Software, Hardware  []field
}

type rootOfTrustDER struct {
	BootKey  []byte
	Locked   bool
	State    asn1.Enumerated
	BootHash []byte `asn1:"optional"` // since Keymaster 4
}

// Add puts each parameter in the list where it belongs. It leaves out those that
// are never attested, such as a SID.
func (a *Attestation) Add(params ...Param) {
	for _, p := range params {
		switch placement := tags[p.tag].placement; {
		case placement == attestedAsSoftware, placement == attested && p.Role() == RoleKeystore:
			a.Software = append(a.Software, p)
		case placement == attested:
			a.Hardware = append(a.Hardware, p)
		}
	}
}

// Extension encodes a for a certificate.
func (a Attestation) Extension() (none pkix.Extension, _ error) {
	var extra []field
	if r := a.RootOfTrust; r != nil {
		hash := append([]byte{}, r.BootHash...) // nil would be left out
		f, err := newField(Tag(TagRootOfTrust), rootOfTrustDER{r.BootKey, r.Locked, asn1.Enumerated(r.State), hash}, "")
		if err != nil {
			return none, err
		}
		extra = append(extra, f)
	}
	software, softwareErr := encodeList(a.Software)
	hardware, hardwareErr := encodeList(a.Hardware, extra...)
	value, err := asn1.Marshal(attestationDER{
		a.Version, asn1.Enumerated(a.Level), a.KeyMintVersion, asn1.Enumerated(a.KeyMintLevel),
		a.Challenge, a.UniqueID, software, hardware,
	})
	return pkix.Extension{Id: oidAttestation, Value: value}, cmp.Or(softwareErr, hardwareErr, err)
}

// ParseAttestation reads the attestation in a key's certificate, and skips
// fields that KeyMint 4 does not have. It checks no signature: verify the chain
// before believing any of it.
func ParseAttestation(leaf *x509.Certificate) (Attestation, error) {
	i := slices.IndexFunc(leaf.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(oidAttestation) })
	if i < 0 {
		return Attestation{}, ErrNoAttestation
	}
	var der attestationDER
	err := unmarshalDER(leaf.Extensions[i].Value, &der, "")
	a := Attestation{
		Version: der.Version, Level: SecurityLevel(der.Level),
		KeyMintVersion: der.KeyMintVersion, KeyMintLevel: SecurityLevel(der.KeyMintLevel),
		Challenge: der.Challenge, UniqueID: der.UniqueID,
	}
	if err := cmp.Or(err, a.decodeList(der.Software, &a.Software), a.decodeList(der.Hardware, &a.Hardware)); err != nil {
		return Attestation{}, fmt.Errorf("malformed attestation: %w", err)
	}
	return a, nil
}

func (a *Attestation) decodeList(fields []field, into *Params) error {
	if len(fields) > maxListEntries {
		return fmt.Errorf("a list has more than %d fields", maxListEntries)
	}
	for _, f := range fields {
		if f.Tag == Tag(TagRootOfTrust).number() {
			var r rootOfTrustDER
			if err := unmarshalDER(f.Bytes, &r, ""); err != nil {
				return fmt.Errorf("the root of trust: %w", err)
			}
			a.RootOfTrust = &RootOfTrust{r.BootKey, r.Locked, BootState(r.State), r.BootHash}
			continue
		}
		params, err := decodeField(f)
		if err != nil && !errors.Is(err, errUnknownField) {
			return err
		}
		*into = append(*into, params...)
	}
	return nil
}
