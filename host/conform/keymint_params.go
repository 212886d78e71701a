package conform

import (
	"crypto"
	_ "crypto/md5" // crypto.Hash.New needs each of these linked in
	_ "crypto/sha1"
	_ "crypto/sha256"
	_ "crypto/sha512"
	"encoding/hex"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// quickRSABits is for the cases in which size is not the point. A target that
// refuses it gets 2048.
const quickRSABits = 1024

const message = "thirty-two bytes of plain text.."

var (
	nistCurves = []wire.Curve{wire.CurveP224, wire.CurveP256, wire.CurveP384, wire.CurveP521}
	// shaDigests are the ones that every algorithm must take.
	shaDigests = []wire.Digest{wire.DigestSHA1, wire.DigestSHA224, wire.DigestSHA256, wire.DigestSHA384, wire.DigestSHA512}
	hashes     = map[wire.Digest]crypto.Hash{
		wire.DigestMD5: crypto.MD5, wire.DigestSHA1: crypto.SHA1, wire.DigestSHA224: crypto.SHA224,
		wire.DigestSHA256: crypto.SHA256, wire.DigestSHA384: crypto.SHA384, wire.DigestSHA512: crypto.SHA512,
	}
)

func hashOf(digest wire.Digest, input []byte) []byte {
	if digest == wire.DigestNone {
		return input
	}
	h := hashes[digest].New()
	h.Write(input)
	return h.Sum(nil)
}

func unhex(text string) []byte {
	decoded, err := hex.DecodeString(text)
	if err != nil {
		panic(err)
	}
	return decoded
}

func each[T ~int32](tag wire.NumberTag[T], values ...T) (params wire.Params) {
	for _, value := range values {
		params = append(params, tag.Of(value))
	}
	return params
}

func without[T ~int32](params wire.Params, tag T) wire.Params {
	return slices.DeleteFunc(slices.Clone(params), func(p wire.Param) bool { return p.Tag() == wire.Tag(tag) })
}

// with replaces all the values of each tag that changes has.
func with(params wire.Params, changes ...wire.Param) wire.Params {
	for _, change := range changes {
		params = without(params, change.Tag())
	}
	return append(params, changes...)
}

func newKey(algorithm wire.Algorithm, purposes []wire.Purpose, rest ...wire.Param) wire.Params {
	return slices.Concat(wire.Params{wire.TagAlgorithm.Of(algorithm), wire.TagNoAuthRequired.Set()}, each(wire.TagPurpose, purposes...), rest)
}

func withValidity(params wire.Params) wire.Params {
	return with(params, wire.TagCertificateNotBefore.Of(0), wire.TagCertificateNotAfter.Of(wire.NoExpiry))
}

func rsaKey(purpose wire.Purpose, use wire.Params) wire.Params {
	key := newKey(wire.AlgorithmRSA, []wire.Purpose{purpose}, wire.TagKeySize.Of(quickRSABits), wire.TagRSAPublicExponent.Of(65537))
	return withValidity(with(key, use...))
}

func rsaUse(padding wire.Padding, digests ...wire.Digest) wire.Params {
	return append(each(wire.TagDigest, digests...), wire.TagPadding.Of(padding))
}

func ecKey(purpose wire.Purpose, curve wire.Curve, digests ...wire.Digest) wire.Params {
	return withValidity(newKey(wire.AlgorithmEC, []wire.Purpose{purpose}, append(each(wire.TagDigest, digests...), wire.TagECCurve.Of(curve))...))
}

func p256Key() wire.Params { return ecKey(wire.PurposeSign, wire.CurveP256, wire.DigestSHA256) }

func sha256Use() wire.Params { return each(wire.TagDigest, wire.DigestSHA256) }

func hmacKey(digest wire.Digest) wire.Params {
	return newKey(wire.AlgorithmHMAC, []wire.Purpose{wire.PurposeSign, wire.PurposeVerify},
		wire.TagKeySize.Of(256), wire.TagDigest.Of(digest), wire.TagMinMACLength.Of(128))
}

func hmacUse(digest wire.Digest, bits int) wire.Params {
	return wire.Params{wire.TagDigest.Of(digest), wire.TagMACLength.Of(uint32(bits))}
}

func cipherUse(mode wire.BlockMode, padding wire.Padding) wire.Params {
	params := wire.Params{wire.TagBlockMode.Of(mode), wire.TagPadding.Of(padding)}
	if mode == wire.BlockModeGCM {
		params = append(params, wire.TagMACLength.Of(128))
	}
	return params
}

func ecbUse() wire.Params { return cipherUse(wire.BlockModeECB, wire.PaddingNone) }

func gcmUse() wire.Params { return cipherUse(wire.BlockModeGCM, wire.PaddingNone) }

// aesKey allows one use, in both directions.
func aesKey(use wire.Params) wire.Params {
	params := newKey(wire.AlgorithmAES, []wire.Purpose{wire.PurposeEncrypt, wire.PurposeDecrypt}, wire.TagKeySize.Of(128))
	if wire.TagBlockMode.Has(use, wire.BlockModeGCM) {
		params = append(params, wire.TagMinMACLength.Of(128))
	}
	return with(params, without(use, wire.TagMACLength)...)
}

func tripleDESKey(use wire.Params) wire.Params {
	return with(aesKey(use), wire.TagAlgorithm.Of(wire.AlgorithmTripleDES), wire.TagKeySize.Of(168))
}
