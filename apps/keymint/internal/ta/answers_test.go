package ta_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
)

func TestAnUnverifiedBootAttestsZerosAndStillBindsItsKey(t *testing.T) {
	d := newDevice(t)
	bootWith := func(key string) {
		d.reboot()
		must(d, wire.SetBootInfoRequest{BootKey: []byte(key), State: wire.BootUnverified})
		d.agree()
	}
	bootWith("one")
	created, leaf := d.create(challenged, nil)
	got, err := wire.ParseAttestation(leaf)
	d.expect("the attestation", err, nil)
	if told := must(d, wire.GetRootOfTrustRequest{}).Value; !bytes.Equal(got.RootOfTrust.BootKey, make([]byte, 32)) || bytes.Contains(told, []byte("one")) {
		t.Errorf("it attests %x, and tells a StrongBox %x", got.RootOfTrust.BootKey, told)
	}
	bootWith("other")
	d.expect("under another key", try(d, wire.GetKeyCharacteristicsRequest{Blob: created.Blob}), wire.ErrInvalidKeyBlob)
}

func TestImportsThatAOSPRefuses(t *testing.T) {
	d := booted(t)
	nist, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	d.expect("making a key", err, nil)
	pkcs8 := func(key any) []byte {
		der, err := x509.MarshalPKCS8PrivateKey(key)
		d.expect("encoding a key", err, nil)
		return der
	}
	imported := func(params wire.Params, format wire.KeyFormat, data []byte) error {
		return try(d, wire.ImportKeyRequest{Params: params, Format: format, Data: data})
	}
	d.expect("a whole key", imported(ecKey.key, wire.FormatPKCS8, pkcs8(nist)), nil)
	d.expect("a byte after it", imported(ecKey.key, wire.FormatPKCS8, append(pkcs8(nist), 0)), wire.ErrInvalidArgument)
	secp256k1, err := hex.DecodeString("303e020100301006072a8648ce3d020106052b8104000a042730250201010420" + strings.Repeat("01", 32))
	d.expect("decoding a key", err, nil)
	d.expect("another curve than the one claimed", imported(ecKey.key, wire.FormatPKCS8, secp256k1), wire.ErrImportParameterMismatch)
	idle, seed := without(with(ecKey.key, wire.TagECCurve.Of(wire.Curve25519)), wire.TagPurpose), make([]byte, 32)
	d.expect("no purpose, raw", imported(idle, wire.FormatRaw, seed), wire.ErrIncompatiblePurpose)
	d.expect("no purpose, PKCS #8", imported(idle, wire.FormatPKCS8, pkcs8(ed25519.NewKeyFromSeed(seed))), wire.ErrIncompatiblePurpose)
}

func TestRSADecryptionFollowsTheAIDL(t *testing.T) {
	d := booted(t)
	oaep := wire.Params{wire.TagPadding.Of(wire.PaddingOAEP), wire.TagDigest.Of(wire.DigestSHA256)}
	begin := d.generate(kind{key: slices.Concat(oaep, wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmRSA), wire.TagKeySize.Of(1024), wire.TagRSAPublicExponent.Of(65537),
		wire.TagPurpose.Of(wire.PurposeDecrypt), wire.TagPadding.Of(wire.PaddingNone), wire.TagTrustedConfirmationRequired.Set(),
		wire.TagCertificateNotBefore.Of(0), wire.TagCertificateNotAfter.Of(wire.NoExpiry),
	}), use: oaep, purpose: wire.PurposeDecrypt})
	d.expect("no digest for the mask", try(d, begin), nil)
	begin.Params = with(oaep, wire.TagRSAOAEPMGFDigest.Of(wire.DigestSHA1))
	d.expect("one that the key does not list", try(d, begin), wire.ErrIncompatibleMGFDigest)

	begin.Params = wire.Params{wire.TagPadding.Of(wire.PaddingNone)}
	decrypt := func(size int) error {
		return try(d, wire.FinishRequest{Handle: must(d, begin).Value.Handle, Input: new(make([]byte, size))})
	}
	d.expect("a whole block, which needs no confirmation", decrypt(128), nil)
	d.expect("a short one, which is padded with zeros", decrypt(127), nil)
	d.expect("a long one", decrypt(129), wire.ErrInvalidInputLength)
}

func TestAnEmptyIssuerIsAnInvalidArgument(t *testing.T) {
	d := booted(t)
	signer, _ := d.create(with(ecKey.key, wire.TagPurpose.Of(wire.PurposeAttestKey)), nil)
	d.expect("attesting", try(d, wire.GenerateKeyRequest{Params: challenged, AttestationKey: &wire.AttestationKey{Blob: signer.Blob}}), wire.ErrInvalidArgument)
}

func TestIMEIsComeInEitherOrder(t *testing.T) {
	d := booted(t)
	must(d, wire.SetAttestationIDsRequest{IDs: wire.AttestationIDs{IMEI: []byte("1"), SecondIMEI: []byte("2"), MEID: []byte("3")}})
	attest := func(first, second string) error {
		claimed := wire.Params{wire.TagAttestationIDIMEI.Of([]byte(first)), wire.TagAttestationIDSecondIMEI.Of([]byte(second))}
		return try(d, wire.GenerateKeyRequest{Params: slices.Concat(challenged, claimed)})
	}
	d.expect("in order", attest("1", "2"), nil)
	d.expect("swapped", attest("2", "1"), nil)
	d.expect("another ID", attest("2", "3"), wire.ErrCannotAttestIDs)
}
