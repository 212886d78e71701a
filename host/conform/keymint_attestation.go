package conform

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
)

func attestationCases() []Case {
	return []Case{
		keyMintCase("attestation/batch-chain-verifies", batchChainVerifies),
		keyMintCase("attestation/describes-the-key", describesTheKey),
		keyMintCase("attestation/bad-requests-are-refused", badAttestationsAreRefused),
		keyMintCase("attestation/foreign-ids-are-refused", foreignIDsAreRefused),
		keyMintCase("attestation/unique-id-rotates", uniqueIDRotates),
		keyMintCase("attest-key/signs-a-chain-of-every-kind", attestKeysSignAChain),
		keyMintCase("attest-key/bad-signers-are-refused", badSignersAreRefused),
		keyMintCase("module-hash/is-set-once-and-attested", moduleHashIsSetOnce),
	}
}

func challenged(params wire.Params) wire.Params {
	return with(params, wire.TagAttestationChallenge.Of([]byte("challenge")), wire.TagAttestationApplicationID.Of([]byte("application")))
}

func (k keyMint) expectIssued(leaf, issuer *x509.Certificate) {
	k.expect(bytes.Equal(leaf.RawIssuer, issuer.RawSubject), "the issuer is %v, not %v", leaf.Issuer, issuer.Subject)
	k.ok("checking a certificate's signature", issuer.CheckSignature(leaf.SignatureAlgorithm, leaf.RawTBSCertificate, leaf.Signature))
}

func (k key) attestation() wire.Attestation {
	attestation, err := wire.ParseAttestation(k.certificate(0))
	k.ok("parsing the attestation", err)
	return attestation
}

func (k keyMint) attestKey() key { return k.generate(ecKey(wire.PurposeAttestKey, wire.CurveP256)) }

// tryAttest makes a key whose certificate k signs.
func (k key) tryAttest(params wire.Params) (key, error) {
	return k.keep(k.client.GenerateKey(k.ctx, params, &wire.AttestationKey{Blob: k.Blob, IssuerSubject: k.certificate(0).RawSubject}))
}

func (k key) attest(params wire.Params) key {
	made, err := k.tryAttest(challenged(params))
	k.ok("attesting", err)
	return made
}

func batchChainVerifies(k keyMint) {
	for _, params := range []wire.Params{p256Key(), rsaKey(wire.PurposeDecrypt, rsaUse(wire.PaddingPKCS1Encrypt))} {
		made := k.generate(challenged(params))
		last := len(made.Certificates) - 1
		k.expect(last > 0, "the key has no chain")
		for i := range made.Certificates {
			k.expectIssued(made.certificate(i), made.certificate(min(i+1, last)))
		}
	}
}

func describesTheKey(k keyMint) {
	created := wire.TagCreationDatetime.Of(1619621648000)
	made := k.attestKey().attest(with(without(p256Key(), wire.TagNoAuthRequired), created,
		wire.TagUserSecureID.Of(1), wire.TagUserAuthType.Of(3), wire.TagAuthTimeout.Of(60)))
	got, level := made.attestation(), k.info().Level
	k.expect(got.Version >= 100 && got.Version%100 == 0 && got.KeyMintVersion == got.Version, "the versions are %d and %d", got.Version, got.KeyMintVersion)
	k.expect(got.Level == level && got.KeyMintLevel == level, "the levels are %v and %v", got.Level, got.KeyMintLevel)
	k.expect(string(got.Challenge) == "challenge" && len(got.UniqueID) == 0, "the challenge is %q, the unique ID %x", got.Challenge, got.UniqueID)
	k.expect(got.RootOfTrust != nil, "the root of trust is missing")
	for _, p := range []wire.Param{created, wire.TagAttestationApplicationID.Of([]byte("application"))} {
		k.expect(slices.Contains(got.Software, p), "%v is not among %v", p, got.Software)
	}
	want := without(made.enforced(), wire.TagUserSecureID) // a SID is never attested
	slices.SortFunc(want, wire.Param.Compare)
	slices.SortFunc(got.Hardware, wire.Param.Compare)
	k.expect(slices.Equal(got.Hardware, want), "attested %v, but enforces %v", got.Hardware, want)
}

func badAttestationsAreRefused(k keyMint) {
	signer, params := k.attestKey(), challenged(p256Key())
	_, err := signer.tryAttest(without(params, wire.TagAttestationApplicationID))
	k.refusedAny("no application ID", err, wire.ErrAttestationApplicationIDMissing)
	_, err = signer.tryAttest(without(params, wire.TagAttestationChallenge))
	k.refusedAny("no challenge", err, wire.ErrAttestationChallengeMissing)
	_, err = signer.tryAttest(with(params, wire.TagAttestationChallenge.Of(make([]byte, 129))))
	k.refusedAny("a challenge of 129 bytes", err, wire.ErrInvalidInputLength)
	if k.info().Level == wire.LevelTEE { // the tag chooses among the device's own keys, so no signer is given
		_, err = k.tryGenerate(with(params, wire.TagDeviceUniqueAttestation.Set()))
		k.refusedAny("device-unique attestation in a TEE", err, wire.ErrInvalidArgument, wire.ErrUnsupportedTag)
	}
}

func foreignIDsAreRefused(k keyMint) {
	signer := k.attestKey()
	for _, tag := range []wire.BytesTag{
		wire.TagAttestationIDBrand, wire.TagAttestationIDDevice, wire.TagAttestationIDProduct, wire.TagAttestationIDSerial,
		wire.TagAttestationIDIMEI, wire.TagAttestationIDMEID, wire.TagAttestationIDManufacturer, wire.TagAttestationIDModel,
	} {
		_, err := signer.tryAttest(with(challenged(p256Key()), tag.Of([]byte("no device has this ID"))))
		k.refusedAny(wire.Tag(tag).String(), err, wire.ErrCannotAttestIDs, wire.ErrAttestationIDsNotProvisioned, wire.ErrInvalidTag)
	}
}

func uniqueIDRotates(k keyMint) {
	const period = 30 * 24 * 60 * 60 * 1000
	signer := k.attestKey()
	id := func(created wire.Date, changes ...wire.Param) string {
		params := with(challenged(p256Key()), append(changes, wire.TagIncludeUniqueID.Set(), wire.TagCreationDatetime.Of(created))...)
		made, err := signer.tryAttest(params)
		k.ok("attesting", err)
		return string(made.attestation().UniqueID)
	}
	first := id(600 * period)
	k.expect(len(first) == 16, "the unique ID has %d bytes", len(first))
	k.expect(id(601*period-1) == first, "it changed within 30 days")
	k.expect(id(601*period) != first, "it did not change after 30 days")
	k.expect(id(600*period, wire.TagResetSinceIDRotation.Set()) != first, "a reset did not change it")
	k.expect(id(600*period, wire.TagAttestationApplicationID.Of([]byte("another"))) != first, "two applications share it")
}

func attestKeysSignAChain(k keyMint) {
	signer := k.generate(rsaKey(wire.PurposeAttestKey, nil))
	for _, curve := range append(slices.Clone(nistCurves), wire.Curve25519, wire.CurveP256) {
		made, err := signer.tryAttest(challenged(ecKey(wire.PurposeAttestKey, curve)))
		if curve == wire.Curve25519 && errors.Is(err, wire.ErrUnsupportedECCurve) {
			continue
		}
		k.ok("attesting a key on "+curve.String(), err)
		k.expect(len(made.Certificates) == 1, "got %d certificates, want the leaf alone", len(made.Certificates))
		k.expectIssued(made.certificate(0), signer.certificate(0))
		signer = made
	}
}

func badSignersAreRefused(k keyMint) {
	params, signer := challenged(p256Key()), k.attestKey()
	_, err := k.generate(p256Key()).tryAttest(params)
	k.refusedAny("an ordinary signing key", err, wire.ErrIncompatiblePurpose)
	_, err = k.keep(k.client.GenerateKey(k.ctx, params, &wire.AttestationKey{Blob: signer.Blob}))
	k.refusedAny("no issuer", err, wire.ErrMissingIssuerSubject, wire.ErrInvalidIssuerSubject, wire.ErrInvalidArgument)
	signer.refuses("signing data with an ATTEST_KEY", wire.PurposeSign, sha256Use(), nil)
}

func moduleHashIsSetOnce(k keyMint) {
	k.reboot()
	k.cleanup(func() { _ = k.Lab.Reboot(k.ctx) }) // nothing else forgets the hash
	hash := sha256.Sum256([]byte(message))
	set := func(hash []byte) error {
		return k.client.SetAdditionalAttestationInfo(k.ctx, wire.Params{wire.TagModuleHash.Of(hash)})
	}
	err := set(hash[:])
	if errors.Is(err, wire.ErrModuleHashAlreadySet) || errors.Is(err, wire.ErrUnimplemented) || errors.Is(err, wire.ErrEncoding) {
		k.skipf("the target takes no module hash from us: %v", err)
	}
	k.ok("setting it", err)
	k.ok("setting it again", set(hash[:]))
	k.refusedAny("changing it", set(make([]byte, len(hash))), wire.ErrModuleHashAlreadySet)
	attested, _ := wire.TagModuleHash.Get(k.attestKey().attest(p256Key()).attestation().Software)
	k.expect(bytes.Equal(attested, hash[:]), "the attested hash is %x", attested)
}
