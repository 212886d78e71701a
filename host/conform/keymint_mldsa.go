package conform

import (
	"bytes"
	"errors"

	"filippo.io/mldsa"
	mldsax509 "filippo.io/mldsa/x509"

	"github.com/swtee/swtee/apps/keymint/wire"
)

func mlDSACases() []Case {
	return []Case{
		keyMintCase("ml-dsa/signs-a-stream", mlDSASignsAStream),
		keyMintCase("ml-dsa/imports-a-seed", mlDSAImportsASeed),
		keyMintCase("ml-dsa/imports-a-wrapped-seed", mlDSAImportsAWrappedSeed),
		keyMintCase("ml-dsa/bad-requests-are-refused", badMLDSARequestsAreRefused),
		keyMintCase("ml-dsa/is-attested-and-attests", mlDSAIsAttestedAndAttests),
	}
}

func mlDSAVariants() map[wire.MLDSAVariant]mldsa.Parameters {
	return map[wire.MLDSAVariant]mldsa.Parameters{wire.MLDSA65: mldsa.MLDSA65(), wire.MLDSA87: mldsa.MLDSA87()}
}

func noDigest() wire.Params { return each(wire.TagDigest, wire.DigestNone) }

func mlDSAKey(purpose wire.Purpose, variant wire.MLDSAVariant) wire.Params {
	return withValidity(newKey(wire.AlgorithmMLDSA, []wire.Purpose{purpose}, wire.TagMLDSAVariant.Of(variant), wire.TagDigest.Of(wire.DigestNone)))
}

// needMLDSA skips the case on a KeyMint that neither has ML-DSA nor attests version 5.
func (k keyMint) needMLDSA() {
	_, err := k.tryGenerate(mlDSAKey(wire.PurposeSign, wire.MLDSA65))
	if err != nil && !errors.Is(err, wire.ErrSecureHWCommunicationFailed) && k.attestKey().attest(p256Key()).attestation().Version < 500 {
		k.lacks(NeedsKeyMint5, "the target lacks ML-DSA, which came with KeyMint 5")
	}
}

func (k key) mlDSAPublicKey() *mldsa.PublicKey {
	parsed, err := mldsax509.ParsePKIXPublicKey(k.certificate(0).RawSubjectPublicKeyInfo)
	k.ok("parsing the public key", err)
	public, ok := parsed.(*mldsa.PublicKey)
	k.expect(ok, "the certificate holds a %T", parsed)
	return public
}

func (k key) hasSigned(other key) {
	leaf := other.certificate(0)
	k.ok("checking a certificate's signature", mldsa.Verify(k.mlDSAPublicKey(), leaf.RawTBSCertificate, leaf.Signature, nil))
}

func mlDSASignsAStream(k keyMint) {
	k.needMLDSA()
	for variant, parameters := range mlDSAVariants() {
		made := k.generate(mlDSAKey(wire.PurposeSign, variant))
		k.expect(made.mlDSAPublicKey().Parameters() == parameters, "a key of %v is one of %v", variant, made.mlDSAPublicKey().Parameters())
		made.hasSigned(made)
		for _, input := range [][]byte{nil, []byte(message), bytes.Repeat([]byte(message), 1024)} {
			signature := made.stream(made.begin(wire.PurposeSign, noDigest()), input, 2000)
			k.ok("verifying", mldsa.Verify(made.mlDSAPublicKey(), input, signature, nil))
		}
	}
}

func (k keyMint) mlDSAFromSeed(parameters mldsa.Parameters) (_ *mldsa.PrivateKey, pkcs8 []byte) {
	private, err := mldsa.NewPrivateKey(parameters, []byte(message))
	k.ok("expanding a seed", err)
	pkcs8, err = mldsax509.MarshalPKCS8PrivateKey(private)
	k.ok("encoding a seed", err)
	return private, pkcs8
}

func mlDSAImportsASeed(k keyMint) {
	k.needMLDSA()
	for variant, parameters := range mlDSAVariants() {
		params := mlDSAKey(wire.PurposeSign, variant)
		private, pkcs8 := k.mlDSAFromSeed(parameters)
		encoded, err := k.tryImport(without(params, wire.TagMLDSAVariant), wire.FormatPKCS8, pkcs8)
		k.ok("importing PKCS #8", err)
		for _, made := range []key{encoded, k.importRaw(params, private.Bytes())} {
			made.expectEnforced(wire.TagMLDSAVariant.Of(variant))
			k.expect(made.mlDSAPublicKey().Equal(private.Public()), "the seed gave another public key")
			k.ok("verifying", mldsa.Verify(private.PublicKey(), []byte(message), made.use(wire.PurposeSign, noDigest(), []byte(message)), nil))
		}
	}
}

func mlDSAImportsAWrappedSeed(k keyMint) {
	k.needMLDSA()
	wrapper, mask := k.generate(rsaKey(wire.PurposeWrapKey, unwrapUse())), make([]byte, 32)
	params := without(without(mlDSAKey(wire.PurposeSign, wire.MLDSA65), wire.TagCertificateNotBefore), wire.TagCertificateNotAfter)
	made, err := wrapper.tryUnwrap(wrapper.wrap(params, mask), mask)
	k.ok("importWrappedKey", err)
	private, _ := k.mlDSAFromSeed(mldsa.MLDSA65())
	k.ok("verifying", mldsa.Verify(private.PublicKey(), []byte(message), made.use(wire.PurposeSign, noDigest(), []byte(message)), nil))
}

func badMLDSARequestsAreRefused(k keyMint) {
	k.needMLDSA()
	params := mlDSAKey(wire.PurposeSign, wire.MLDSA65)
	noVariant, badVariant := without(params, wire.TagMLDSAVariant), []wire.Error{wire.ErrUnsupportedMLDSAVariant, wire.ErrInvalidArgument}
	_, err := k.tryGenerate(noVariant)
	k.refusedAny("generating without a variant", err, badVariant...)
	_, err = k.tryGenerate(append(params, wire.TagPurpose.Of(wire.PurposeAttestKey)))
	k.refusedAny("signing and attesting with one key", err, wire.ErrIncompatiblePurpose)
	k.generate(params).refuses("signing with a digest", wire.PurposeSign, sha256Use(), nil, wire.ErrUnsupportedDigest)

	k.refusesImport("a seed without a variant", noVariant, wire.FormatRaw, []byte(message), badVariant...)
	for _, seed := range []string{message[:30], message + "!"} {
		k.refusesImport("a seed of another size", params, wire.FormatRaw, []byte(seed), wire.ErrInvalidInputLength, wire.ErrUnsupportedKeySize, wire.ErrInvalidArgument)
	}
	_, other := k.mlDSAFromSeed(mldsa.MLDSA87())
	k.refusesImport("the other variant", params, wire.FormatPKCS8, other, wire.ErrImportParameterMismatch)
	_, small := k.mlDSAFromSeed(mldsa.MLDSA44())
	k.refusesImport("ML-DSA-44", noVariant, wire.FormatPKCS8, small, badVariant...)
}

func mlDSAIsAttestedAndAttests(k keyMint) {
	k.needMLDSA()
	for variant := range mlDSAVariants() {
		signer := k.attestKey().attest(mlDSAKey(wire.PurposeAttestKey, variant))
		attested := signer.attestation()
		k.expect(wire.TagMLDSAVariant.Has(append(attested.Hardware, attested.Software...), variant), "the attestation lacks %v", variant)
		signer.hasSigned(signer.attest(p256Key()))
	}
}
