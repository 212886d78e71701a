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
	// Remarks are set by [ParseAttestation]. They name each field or value that
	// KeyMint 5 does not have, and each slip in the encoding that it forgave.
	Remarks []string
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
	Locked   asn1.RawValue // a BOOLEAN, which some phones do not write as DER does
	State    asn1.Enumerated
	BootHash []byte `asn1:"optional"` // since Keymaster 4
}

const derTrue = 0xFF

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
	var softwareRoot, hardwareRoot []field
	if a.RootOfTrust != nil {
		root, err := a.encodeRootOfTrust()
		if err != nil {
			return none, err
		}
		if a.Version != 0 && a.KeyMintLevel == LevelSoftware && len(a.Hardware) == 0 {
			softwareRoot = []field{root}
		} else {
			hardwareRoot = []field{root}
		}
	}
	software, softwareErr := a.encodeList(a.Software, softwareRoot)
	hardware, hardwareErr := a.encodeList(a.Hardware, hardwareRoot)
	value, err := asn1.Marshal(attestationDER{
		a.Version, asn1.Enumerated(a.Level), a.KeyMintVersion, asn1.Enumerated(a.KeyMintLevel),
		a.Challenge, a.UniqueID, software, hardware,
	})
	return pkix.Extension{Id: oidAttestation, Value: value}, cmp.Or(softwareErr, hardwareErr, err)
}

func (a Attestation) isBeforeKeymaster4() bool { return a.Version == 1 || a.Version == 2 }

func (a Attestation) encodeRootOfTrust() (field, error) {
	r := a.RootOfTrust
	var hash []byte // which is left out if nil
	if !a.isBeforeKeymaster4() {
		hash = append([]byte{}, r.BootHash...)
	}
	locked := asn1.RawValue{Tag: asn1.TagBoolean, Bytes: []byte{0}}
	if r.Locked {
		locked.Bytes[0] = derTrue
	}
	return newField(Tag(TagRootOfTrust), rootOfTrustDER{r.BootKey, locked, asn1.Enumerated(r.State), hash}, "")
}

func (a Attestation) encodeList(params Params, extra []field) ([]field, error) {
	if !a.isBeforeKeymaster4() || !TagRollbackResistance.In(params) {
		return encodeList(params, extra...)
	}
	const rollbackResistant = typeBool | 703
	old, err := newField(rollbackResistant, asn1.NullRawValue, "")
	if err != nil {
		return nil, err
	}
	others := slices.DeleteFunc(slices.Clone(params), func(p Param) bool { return p == TagRollbackResistance.Set() })
	return encodeList(others, append(extra, old)...)
}

// ParseAttestation reads the attestation in a key's certificate, of any version. It
// keeps a member of an enum that it does not know, skips such a field, and remarks
// on both. It checks no signature: verify the chain before believing any of it.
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
	if a.Version > newestVersion {
		a.remarkf("version %d is newer than swtee knows", a.Version)
	}
	if err := cmp.Or(err, a.decodeList("software", der.Software, &a.Software), a.decodeList("hardware", der.Hardware, &a.Hardware)); err != nil {
		return Attestation{}, fmt.Errorf("malformed attestation: %w", err)
	}
	return a, nil
}

const newestVersion = 500

// olderFields are those of Keymaster's schemas that KeyMint's messages have no tag for.
var olderFields = map[int]string{600: "ALL_APPLICATIONS", 601: "APPLICATION_ID", 703: "ROLLBACK_RESISTANT", 721: "IDENTITY_CREDENTIAL_KEY"}

func (a *Attestation) remarkf(format string, args ...any) {
	a.Remarks = append(a.Remarks, fmt.Sprintf(format, args...))
}

func (a *Attestation) decodeList(list string, fields []field, into *Params) error {
	if len(fields) > maxListEntries {
		return fmt.Errorf("a list has more than %d fields", maxListEntries)
	}
	for i := 1; i < len(fields); i++ {
		if fields[i-1].Tag >= fields[i].Tag {
			a.remarkf("the %s list repeats a field, or is out of order", list)
			break
		}
	}
	for _, f := range fields {
		if f.Tag == Tag(TagRootOfTrust).number() {
			if err := a.decodeRootOfTrust(f.Bytes); err != nil {
				return fmt.Errorf("the root of trust: %w", err)
			}
			continue
		}
		params, err := decodeField(f)
		switch name := olderFields[f.Tag]; {
		case errors.Is(err, errUnknownField) && name != "":
			a.remarkf("the %s list has the old field %s, in DER %x", list, name, f.Bytes)
		case errors.Is(err, errUnknownField):
			a.remarkf("field %d of the %s list is newer than swtee knows, in DER %x", f.Tag, list, f.Bytes)
		case err != nil:
			return err
		}
		for _, p := range params {
			if !p.isKnown() {
				a.remarkf("%v is newer than swtee knows", p)
			}
		}
		*into = append(*into, params...)
	}
	return nil
}

func (a *Attestation) decodeRootOfTrust(der []byte) error {
	var r rootOfTrustDER
	if err := unmarshalDER(der, &r, ""); err != nil {
		return err
	}
	if r.Locked.Class != asn1.ClassUniversal || r.Locked.Tag != asn1.TagBoolean || len(r.Locked.Bytes) != 1 {
		return errors.New("deviceLocked is not a BOOLEAN")
	}
	locked := r.Locked.Bytes[0]
	if locked != 0 && locked != derTrue {
		a.remarkf("deviceLocked is %#02x, which means true but is not DER", locked)
	}
	a.RootOfTrust = &RootOfTrust{r.BootKey, locked != 0, BootState(r.State), r.BootHash}
	return nil
}
