package keys

import (
	"cmp"
	"slices"
	"strings"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
)

func valuesOf[T ~int32](tag wire.NumberTag[T], values ...T) (params wire.Params) {
	for _, value := range values {
		params = append(params, tag.Of(value))
	}
	return params
}

// UsualParams returns the purposes, digests, paddings and modes that the
// command line gives a key of an algorithm.
func UsualParams(algorithm wire.Algorithm) wire.Params {
	digests := valuesOf(wire.TagDigest, wire.DigestNone, wire.DigestSHA256, wire.DigestSHA384, wire.DigestSHA512)
	ciphers := valuesOf(wire.TagPurpose, wire.PurposeEncrypt, wire.PurposeDecrypt)
	usual := map[wire.Algorithm]wire.Params{
		wire.AlgorithmEC: append(valuesOf(wire.TagPurpose, wire.PurposeSign), digests...),
		wire.AlgorithmRSA: slices.Concat(valuesOf(wire.TagPurpose, wire.PurposeSign, wire.PurposeDecrypt), digests,
			valuesOf(wire.TagPadding, wire.PaddingPKCS1Sign, wire.PaddingPSS, wire.PaddingOAEP),
			valuesOf(wire.TagRSAOAEPMGFDigest, wire.DigestSHA256, wire.DigestSHA1)),
		wire.AlgorithmMLDSA: {wire.TagPurpose.Of(wire.PurposeSign), wire.TagDigest.Of(wire.DigestNone)},
		wire.AlgorithmAES: slices.Concat(ciphers,
			wire.Params{wire.TagBlockMode.Of(wire.BlockModeGCM), wire.TagPadding.Of(wire.PaddingNone), wire.TagMinMACLength.Of(128)}),
		wire.AlgorithmTripleDES: slices.Concat(ciphers, wire.Params{wire.TagBlockMode.Of(wire.BlockModeCBC), wire.TagPadding.Of(wire.PaddingPKCS7)}),
		wire.AlgorithmHMAC: append(valuesOf(wire.TagPurpose, wire.PurposeSign, wire.PurposeVerify),
			wire.TagDigest.Of(wire.DigestSHA256), wire.TagMinMACLength.Of(128)),
	}
	return append(usual[algorithm], wire.TagAlgorithm.Of(algorithm))
}

// pssOnlyParams is [UsualParams] for an RSA key that was made for nothing but PSS signatures.
func pssOnlyParams() wire.Params {
	return slices.Concat(valuesOf(wire.TagDigest, wire.DigestSHA256, wire.DigestSHA384, wire.DigestSHA512),
		wire.Params{wire.TagPurpose.Of(wire.PurposeSign), wire.TagPadding.Of(wire.PaddingPSS), wire.TagAlgorithm.Of(wire.AlgorithmRSA)})
}

// ForStrongBox leaves out the digests that a StrongBox does not have.
func ForStrongBox(params wire.Params) wire.Params {
	lacking := valuesOf(wire.TagDigest, wire.DigestSHA384, wire.DigestSHA512)
	return slices.DeleteFunc(params, func(p wire.Param) bool { return slices.Contains(lacking, p) })
}

// curve25519Params returns the parameters of an Ed25519 key, which signs, or of an
// X25519 key, which agrees.
func curve25519Params(purpose wire.Purpose) wire.Params {
	return wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.Curve25519), wire.TagPurpose.Of(purpose),
		wire.TagDigest.Of(wire.DigestNone), wire.TagKeySize.Of(256),
	}
}

// NamedParams returns the parameters of a key whose algorithm and curve are given by
// name. An empty curve, or zero bits, stands for the usual one.
func NamedParams(name, curveName string, bits uint32) (wire.Params, error) {
	type kind struct {
		algorithm wire.Algorithm
		bits      uint32
	}
	name = strings.ToLower(name)
	chosen, err := usage.Choose("algorithm", name, map[string]kind{
		"ec": {wire.AlgorithmEC, 256}, "ed25519": {wire.AlgorithmEC, 256}, "x25519": {wire.AlgorithmEC, 256}, "rsa": {wire.AlgorithmRSA, 2048},
		"aes": {wire.AlgorithmAES, 256}, "3des": {wire.AlgorithmTripleDES, 168}, "hmac": {wire.AlgorithmHMAC, 256},
		"ml-dsa-65": {algorithm: wire.AlgorithmMLDSA}, "ml-dsa-87": {algorithm: wire.AlgorithmMLDSA},
	})
	if err != nil {
		return nil, err
	}
	variant, isMLDSA := mlDSAVariant(name)
	switch {
	case name == "ec":
		return nistKey(curveName, bits)
	case curveName != "":
		return nil, usage.Errorf("--curve is for --algorithm ec")
	case chosen.algorithm == wire.AlgorithmEC && bits != 0 && bits != chosen.bits:
		return nil, usage.Errorf("--size of an %s key is %d", name, chosen.bits)
	case isMLDSA && bits != 0:
		return nil, usage.Errorf("an ML-DSA key has no --size")
	case isMLDSA:
		return append(UsualParams(wire.AlgorithmMLDSA), wire.TagMLDSAVariant.Of(variant)), nil
	case name == "ed25519":
		return curve25519Params(wire.PurposeSign), nil
	case name == "x25519":
		return curve25519Params(wire.PurposeAgreeKey), nil
	}
	params := UsualParams(chosen.algorithm)
	if name == "rsa" {
		params = append(params, wire.TagRSAPublicExponent.Of(65537))
	}
	return append(params, wire.TagKeySize.Of(cmp.Or(bits, chosen.bits))), nil
}

func mlDSAVariant(algorithm string) (_ wire.MLDSAVariant, ok bool) {
	variant, ok := map[string]wire.MLDSAVariant{"ml-dsa-65": wire.MLDSA65, "ml-dsa-87": wire.MLDSA87}[strings.ToLower(algorithm)]
	return variant, ok
}

func nistKey(curveName string, bits uint32) (wire.Params, error) {
	size := cmp.Or(bits, 256)
	if curveName != "" {
		var err error
		size, err = usage.Choose("curve", strings.ReplaceAll(curveName, "-", ""), map[string]uint32{"p224": 224, "p256": 256, "p384": 384, "p521": 521})
		if err != nil {
			return nil, err
		}
	}
	curve, known := map[uint32]wire.Curve{224: wire.CurveP224, 256: wire.CurveP256, 384: wire.CurveP384, 521: wire.CurveP521}[size]
	if !known || bits != 0 && bits != size {
		return nil, usage.Errorf("--size of an ec key is that of its curve: 224, 256, 384 or 521")
	}
	return append(UsualParams(wire.AlgorithmEC), wire.TagECCurve.Of(curve), wire.TagKeySize.Of(size)), nil
}
