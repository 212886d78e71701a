package conform

import (
	"bytes"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
)

func deviceCases() []Case {
	return []Case{
		keyMintCase("hardware-info/names-a-secure-level", namesASecureLevel),
		keyMintCase("entropy/takes-up-to-2-kib", takesEntropy),
		keyMintCase("root-of-trust/depends-on-the-challenge", rootOfTrustDependsOnTheChallenge),
	}
}

func generationCases() []Case {
	return []Case{
		keyMintCase("generation/symmetric-sizes", symmetricSizes),
		keyMintCase("generation/rsa-sizes", rsaSizes),
		keyMintCase("generation/rsa-exponent-3", rsaExponent3),
		keyMintCase("generation/bad-parameters-are-refused", badParametersAreRefused),
		keyMintCase("generation/characteristics-are-split-by-level", characteristicsAreSplitByLevel),
		keyMintCase("generation/certificate-is-self-signed", certificateIsSelfSigned),
	}
}

func (k keyMint) info() wire.HardwareInfo {
	info, err := k.client.HardwareInfo(k.ctx)
	k.ok("getHardwareInfo", err)
	return info
}

func namesASecureLevel(k keyMint) {
	info := k.info()
	k.expect(info.Level == wire.LevelTEE || info.Level == wire.LevelStrongBox, "the level is %v", info.Level)
	k.expect(info.Name != "" && info.Author != "" && info.Version > 0, "the description is incomplete: %+v", info)
	k.expect(k.info() == info, "the description changed")
}

func takesEntropy(k keyMint) {
	for _, size := range []int{0, 3, 2048} {
		k.ok(fmt.Sprintf("%d bytes", size), k.client.AddRNGEntropy(k.ctx, make([]byte, size)))
	}
	k.refusedAny("2049 bytes", k.client.AddRNGEntropy(k.ctx, make([]byte, 2049)), wire.ErrInvalidInputLength)
}

func rootOfTrustDependsOnTheChallenge(k keyMint) {
	const macSize = 32
	first, err := k.client.RootOfTrust(k.ctx, [16]byte{1})
	if errors.Is(err, wire.ErrUnimplemented) {
		k.skipf("the target does not give out its root of trust")
	}
	k.ok("getRootOfTrust", err)
	second, err := k.client.RootOfTrust(k.ctx, [16]byte{2})
	k.ok("getRootOfTrust", err)
	k.expect(len(first) > macSize && len(first) == len(second) && first[0] == 0xd1, "not a tagged COSE_Mac0: %x", first)
	end := len(first) - macSize
	k.expect(bytes.Equal(first[:end], second[:end]), "the root of trust changed")
	k.expect(!bytes.Equal(first[end:], second[end:]), "the MAC ignores the challenge")
}

// expectEnforced fails the case unless the key's secure level has all of want.
func (k key) expectEnforced(want ...wire.Param) {
	for _, p := range want {
		k.expect(slices.Contains(k.enforced(), p), "%v is not among %v", p, k.enforced())
	}
}

func symmetricSizes(k keyMint) {
	for _, kind := range []struct {
		params wire.Params
		sizes  []uint32
	}{
		{aesKey(gcmUse()), []uint32{128, 192, 256}},
		{tripleDESKey(ecbUse()), []uint32{168}},
		{hmacKey(wire.DigestSHA256), []uint32{64, 72, 512}},
	} {
		for _, size := range kind.sizes {
			params := with(kind.params, wire.TagKeySize.Of(size))
			made := k.generate(params)
			made.expectEnforced(append(params, wire.TagOrigin.Of(wire.OriginGenerated))...)
			k.expect(len(made.Certificates) == 0, "a symmetric key has a certificate")
		}
	}
}

func rsaSizes(k keyMint) {
	for _, size := range []uint32{2048, 3072, 4096} {
		public := publicKey[*rsa.PublicKey](k.generate(with(rsaKey(wire.PurposeSign, nil), wire.TagKeySize.Of(size))))
		k.expect(public.N.BitLen() == int(size) && public.E == 65537, "asked for %d bits, got %d and exponent %d", size, public.N.BitLen(), public.E)
	}
}

func rsaExponent3(k keyMint) {
	use := rsaUse(wire.PaddingPKCS1Sign, wire.DigestSHA256)
	made := k.generate(with(rsaKey(wire.PurposeSign, use), wire.TagRSAPublicExponent.Of(3)))
	k.expect(publicKey[*rsa.PublicKey](made).E == 3, "the exponent is not 3")
	made.expectSignature(x509.SHA256WithRSA, use)
}

func badParametersAreRefused(k keyMint) {
	type codes = []wire.Error
	size, rsaSigner, gcm, mac := wire.TagKeySize, rsaKey(wire.PurposeSign, nil), aesKey(gcmUse()), hmacKey(wire.DigestSHA256)
	for _, c := range []struct {
		params wire.Params
		want   codes // any refusal, if VTS names none
	}{
		{without(gcm, wire.TagAlgorithm), nil},
		{without(gcm, size), codes{wire.ErrUnsupportedKeySize}},
		{with(gcm, size.Of(64)), codes{wire.ErrUnsupportedKeySize}},
		{without(gcm, wire.TagMinMACLength), codes{wire.ErrMissingMinMACLength}},
		{with(gcm, wire.TagMinMACLength.Of(88)), codes{wire.ErrUnsupportedMinMACLength}},
		{with(gcm, wire.TagMinMACLength.Of(136)), codes{wire.ErrUnsupportedMinMACLength}},
		{with(tripleDESKey(ecbUse()), size.Of(112)), codes{wire.ErrUnsupportedKeySize}},
		{with(mac, size.Of(56)), codes{wire.ErrUnsupportedKeySize}},
		{with(mac, size.Of(65)), codes{wire.ErrUnsupportedKeySize}},
		{with(mac, wire.TagMinMACLength.Of(129)), codes{wire.ErrUnsupportedMinMACLength}},
		{with(mac, wire.TagDigest.Of(wire.DigestNone)), codes{wire.ErrUnsupportedDigest}},
		{with(mac, each(wire.TagDigest, shaDigests...)...), codes{wire.ErrUnsupportedDigest}},
		{without(rsaSigner, size), codes{wire.ErrUnsupportedKeySize}},
		{with(rsaSigner, size.Of(3073)), codes{wire.ErrUnsupportedKeySize}},
		{without(rsaSigner, wire.TagRSAPublicExponent), nil},
		{with(rsaSigner, wire.TagRSAPublicExponent.Of(4)), nil},
		{without(p256Key(), wire.TagECCurve), codes{wire.ErrUnsupportedKeySize, wire.ErrUnsupportedECCurve}},
		{with(p256Key(), size.Of(224)), codes{wire.ErrInvalidArgument, wire.ErrUnsupportedECCurve}},
		{without(p256Key(), wire.TagCertificateNotBefore), codes{wire.ErrMissingNotBefore}},
		{without(p256Key(), wire.TagCertificateNotAfter), codes{wire.ErrMissingNotAfter}},
		{with(p256Key(), each(wire.TagPurpose, wire.PurposeSign, wire.PurposeAttestKey)...), codes{wire.ErrIncompatiblePurpose}},
		{with(ecKey(0, wire.Curve25519), each(wire.TagPurpose, wire.PurposeSign, wire.PurposeAgreeKey)...), nil},
	} {
		_, err := k.tryGenerate(c.params)
		k.refusedAny(fmt.Sprint(c.params), err, c.want...)
	}
}

func characteristicsAreSplitByLevel(k keyMint) {
	created, id := wire.TagCreationDatetime.Of(1619621648000), []byte("application")
	made := k.generate(with(aesKey(ecbUse()), created, wire.TagApplicationID.Of(id)))
	for _, level := range made.Characteristics {
		_, leaked := wire.TagApplicationID.Get(level.Params)
		k.expect(!leaked, "APPLICATION_ID is among the characteristics")
	}
	k.expect(slices.ContainsFunc(made.Characteristics, func(c wire.Characteristics) bool {
		return c.Level == wire.LevelKeystore && slices.Contains(c.Params, created)
	}), "CREATION_DATETIME is not left to Keystore: %v", made.Characteristics)
	for _, tag := range []wire.NumberTag[uint32]{wire.TagOSVersion, wire.TagOSPatchlevel, wire.TagVendorPatchlevel, wire.TagBootPatchlevel} {
		_, bound := tag.Get(made.enforced())
		k.expect(bound, "the key is not bound to %v", wire.Tag(tag))
	}
	again, err := k.client.KeyCharacteristics(k.ctx, made.Blob, id, nil)
	k.ok("getKeyCharacteristics", err)
	k.expect(len(again) == 1 && slices.Equal(again[0].Params, made.enforced()), "the characteristics are now %v", again)
	_, err = k.client.KeyCharacteristics(k.ctx, made.Blob, nil, nil)
	k.refusedAny("without the application ID", err, wire.ErrInvalidKeyBlob)
}

func certificateIsSelfSigned(k keyMint) {
	subject, err := asn1.Marshal(pkix.Name{CommonName: "conformance"}.ToRDNSequence())
	k.ok("encoding a name", err)
	for _, params := range []wire.Params{
		p256Key(), rsaKey(wire.PurposeSign, rsaUse(wire.PaddingPKCS1Sign, wire.DigestSHA256)), ecKey(wire.PurposeSign, wire.CurveP521, wire.DigestSHA256),
	} {
		made := k.generate(with(params, wire.TagCertificateSubject.Of(subject), wire.TagCertificateSerial.Of([]byte{0x80, 1})))
		leaf := made.certificate(0)
		k.expect(len(made.Certificates) == 1, "the key has %d certificates", len(made.Certificates))
		k.expect(bytes.Equal(leaf.RawSubject, subject) && leaf.SerialNumber.Int64() == 0x8001, "got %v, serial %v", leaf.Subject, leaf.SerialNumber)
		k.expect(leaf.KeyUsage == x509.KeyUsageDigitalSignature, "the key usage is %#x", leaf.KeyUsage)
		k.expectIssued(leaf, leaf)
	}
}
