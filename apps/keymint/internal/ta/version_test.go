package ta_test

import (
	"slices"
	"testing"

	"github.com/swtee/swtee/apps/keymint/internal/ta"
	"github.com/swtee/swtee/apps/keymint/wire"
)

func TestTheHALsVersionChoosesWhatKeyMintDoes(t *testing.T) {
	mlDSA := kind{
		key: wire.Params{
			wire.TagAlgorithm.Of(wire.AlgorithmMLDSA), wire.TagMLDSAVariant.Of(wire.MLDSA65), wire.TagPurpose.Of(wire.PurposeSign),
			wire.TagDigest.Of(wire.DigestNone), wire.TagCertificateNotBefore.Of(0), wire.TagCertificateNotAfter.Of(wire.NoExpiry),
		},
		use: wire.Params{wire.TagDigest.Of(wire.DigestNone)}, purpose: wire.PurposeSign,
	}
	d := booted(t)
	must(d, wire.SetHALVersionRequest{Version: 500})
	_, leaf := d.create(challenged, nil)
	attested, err := wire.ParseAttestation(leaf)
	d.expect("the attestation", err, nil)
	if told := must(d, wire.GetHardwareInfoRequest{}).Value.Version; told != 500 || attested.Version != 500 || attested.KeyMintVersion != 500 {
		t.Errorf("it is version %d, and attests %+v", told, attested)
	}
	d.expect("destroying the IDs under 5", try(d, wire.DestroyAttestationIDsRequest{}), wire.ErrUnimplemented)
	begin := d.generate(mlDSA)

	d.reboot()
	must(d, bootInfo)
	must(d, halInfo)
	d.expect("a new ML-DSA key under 4", try(d, wire.GenerateKeyRequest{Params: mlDSA.key}), wire.ErrUnsupportedAlgorithm)
	d.expect("an old one", try(d, wire.FinishRequest{Handle: must(d, begin).Value.Handle}), nil)
	d.expect("destroying the IDs under 4", try(d, wire.DestroyAttestationIDsRequest{}), nil)
}

func TestTheOldestSchemasAndTheSoftwareLevel(t *testing.T) {
	attest := func(settings ta.Attestation) wire.Attestation {
		d := booted(t)
		d.attestation = settings
		d.restart()
		_, leaf := d.create(challenged, nil)
		attested, err := wire.ParseAttestation(leaf)
		d.expect("the attestation", err, nil)
		return attested
	}
	for version, keymaster := range map[int32]int32{1: 2, 2: 3} {
		got := attest(ta.Attestation{Version: version})
		all := slices.Concat(got.Software, got.Hardware)
		_, namesTheApp := wire.TagAttestationApplicationID.Get(all)
		_, hasVendorLevel := wire.TagVendorPatchlevel.Get(all)
		if got.Version != version || got.KeyMintVersion != keymaster || namesTheApp != (version == 2) || hasVendorLevel || len(got.RootOfTrust.BootHash) > 0 {
			t.Errorf("version %d is %+v", version, got)
		}
	}
	got := attest(ta.Attestation{InSoftware: true})
	if got.Level != wire.LevelSoftware || got.KeyMintLevel != wire.LevelSoftware || len(got.Hardware) > 0 || !wire.TagAlgorithm.Has(got.Software, wire.AlgorithmEC) {
		t.Errorf("an emulator's is %+v", got)
	}
}
