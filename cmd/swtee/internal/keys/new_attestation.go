package keys

import (
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"strings"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/internal/userfile"
)

// What a key's attestation has if nobody says.
const (
	DefaultChallenge = "swtee"
	DefaultPackage   = "swtee"
	DefaultVersion   = 1
)

const (
	maxChallenge = 128
	maxPackage   = 255 // as in Android
	maxSigners   = 16
)

// A Challenge is the bytes that a verifier chose, in the one way that a person
// gave them. A nil field was not given.
type Challenge struct{ Text, Hex, Base64, File *string }

// Bytes returns the challenge, which may have up to limit bytes, or nil if none was
// given. The flags are named after flag: --FLAG, --FLAG-hex and so on.
func (c Challenge) Bytes(flag string, limit int) (data []byte, err error) {
	switch {
	case c.Text != nil:
		data = []byte(*c.Text)
	case c.Hex != nil:
		flag += "-hex"
		data, err = armor.Hex(*c.Hex)
	case c.Base64 != nil:
		flag += "-base64"
		unpadded := strings.TrimRight(*c.Base64, "=\r\n")
		standard := strings.NewReplacer("-", "+", "_", "/").Replace(unpadded)
		data, err = base64.RawStdEncoding.DecodeString(standard)
	case c.File != nil:
		flag += "-file"
		data, err = userfile.Read(*c.File, int64(limit))
	default:
		return nil, nil
	}
	if err != nil {
		return nil, usage.Errorf("--%s: %w", flag, err)
	}
	if len(data) > limit {
		return nil, usage.Errorf("--%s takes up to %d bytes", flag, limit)
	}
	return append([]byte{}, data...), nil
}

// Attestation is what a person asks of a new key's attestation. A nil field was
// not given.
type Attestation struct {
	None         bool
	Challenge    Challenge
	Package      *string
	Version      *int64
	Signers      []string // the SHA-256 of each certificate, in hexadecimal
	IDs          []string // each as NAME=VALUE
	DeviceUnique bool
	// These are the dates of the key's own certificate, attested or not.
	NotBefore, NotAfter *string
}

func (a Attestation) params(key wire.Params) (wire.Params, error) {
	challenge, err := a.Challenge.Bytes("attest", maxChallenge)
	if err != nil {
		return nil, err
	}
	extra, err := a.extra()
	if err != nil {
		return nil, err
	}
	asked := challenge != nil || len(extra) > 0
	asymmetric := isAsymmetric(key)
	switch {
	case asked && a.None:
		return nil, usage.Errorf("--no-attest leaves no place for a challenge, an app or IDs")
	case asked && !asymmetric:
		return nil, usage.Errorf("--attest and the other flags of an attestation are for an asymmetric key")
	case a.None, !asymmetric:
		return nil, nil
	case challenge == nil:
		challenge = []byte(DefaultChallenge)
	}
	return append(extra, wire.TagAttestationChallenge.Of(challenge)), nil
}

func isAsymmetric(key wire.Params) bool {
	algorithm, _ := wire.TagAlgorithm.Get(key)
	return algorithm.IsAsymmetric()
}

// dates returns those of the key's own certificate. Either may be before the other, as a
// verifier may meet them.
func (a Attestation) dates(key wire.Params) (params wire.Params, _ error) {
	for _, date := range []struct {
		flag  string
		given *string
		tag   wire.NumberTag[wire.Date]
	}{{"not-before", a.NotBefore, wire.TagCertificateNotBefore}, {"not-after", a.NotAfter, wire.TagCertificateNotAfter}} {
		if date.given == nil {
			continue
		}
		if !isAsymmetric(key) {
			return nil, usage.Errorf("--%s is for a certificate, which a symmetric key does not have", date.flag)
		}
		when, err := ParseDate(date.flag, *date.given)
		if err != nil {
			return nil, err
		}
		params = append(params, date.tag.Of(wire.Date(when.UnixMilli())))
	}
	return params, nil
}

// extra returns all but the challenge.
func (a Attestation) extra() (wire.Params, error) {
	params, err := a.ids()
	if err != nil {
		return nil, err
	}
	if a.DeviceUnique {
		params = append(params, wire.TagDeviceUniqueAttestation.Set())
	}
	if a.Package == nil && a.Version == nil && len(a.Signers) == 0 {
		return params, nil
	}
	application, err := a.application()
	if err != nil {
		return nil, err
	}
	return append(params, application.Param()), nil
}

func (a Attestation) application() (id wire.AppID, _ error) {
	name, version := orDefault(a.Package, DefaultPackage), orDefault(a.Version, DefaultVersion)
	switch {
	case name == "" || len(name) > maxPackage:
		return id, usage.Errorf("--app-package takes 1 to %d bytes", maxPackage)
	case version < 0:
		return id, usage.Errorf("--app-version is not negative")
	case len(a.Signers) > maxSigners:
		return id, usage.Errorf("--app-signer can be given %d times", maxSigners)
	}
	id.Packages = []wire.AppPackage{{Name: name, Version: version}}
	for _, text := range a.Signers {
		digest, err := armor.Hex(text)
		if err != nil || len(digest) != sha256.Size {
			return id, usage.Errorf("--app-signer takes the SHA-256 of a certificate, as 64 hexadecimal digits, not %.100q", text)
		}
		if !slices.ContainsFunc(id.Signers, func(other []byte) bool { return slices.Equal(other, digest) }) {
			id.Signers = append(id.Signers, digest)
		}
	}
	return id, nil
}

// IDTags has the tag of each device ID, by its key under [boot.ids].
func IDTags() map[string]wire.BytesTag {
	return map[string]wire.BytesTag{
		"brand": wire.TagAttestationIDBrand, "device": wire.TagAttestationIDDevice, "product": wire.TagAttestationIDProduct,
		"serial": wire.TagAttestationIDSerial, "imei": wire.TagAttestationIDIMEI, "second_imei": wire.TagAttestationIDSecondIMEI,
		"meid": wire.TagAttestationIDMEID, "manufacturer": wire.TagAttestationIDManufacturer, "model": wire.TagAttestationIDModel,
	}
}

func (a Attestation) ids() (params wire.Params, _ error) {
	for _, id := range a.IDs {
		name, value, ok := strings.Cut(id, "=")
		if !ok {
			return nil, usage.Errorf("--attest-id takes NAME=VALUE, such as brand=example, not %.64q", id)
		}
		tag, err := usage.Choose("attest-id", strings.ReplaceAll(name, "-", "_"), IDTags())
		if err != nil {
			return nil, err
		}
		if _, twice := tag.Get(params); twice {
			return nil, usage.Errorf("--attest-id gives %s twice", name)
		}
		params = append(params, tag.Of([]byte(value)))
	}
	return params, nil
}
