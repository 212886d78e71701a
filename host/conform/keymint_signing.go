package conform

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/hmac"
	"crypto/rsa"
	"crypto/x509"
	"math/big"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/tee/authtoken"
)

func signingCases() []Case {
	return []Case{
		keyMintCase("signing/rsa-pkcs1-with-every-digest", rsaPKCS1Signs),
		keyMintCase("signing/rsa-pss-with-every-digest", rsaPSSSigns),
		keyMintCase("signing/rsa-raw", rsaRawSigns),
		keyMintCase("signing/rsa-bad-parameters-are-refused", rsaSigningRefuses),
		keyMintCase("signing/ecdsa-with-every-curve-and-digest", ecdsaSigns),
		keyMintCase("signing/ed25519-up-to-16-kib", ed25519Signs),
		keyMintCase("signing/hmac-with-every-digest", hmacSigns),
		keyMintCase("signing/hmac-rfc-4231", hmacMatchesRFC4231),
		keyMintCase("signing/needs-application-id-and-data", needsApplicationIDAndData),
		keyMintCase("verification/hmac", hmacVerifies),
	}
}

func (k key) expectSignature(algorithm x509.SignatureAlgorithm, use wire.Params) {
	signature := k.use(wire.PurposeSign, use, []byte(message))
	k.ok("verifying the signature", k.certificate(0).CheckSignature(algorithm, []byte(message), signature))
}

func rsaPKCS1Signs(k keyMint) {
	digests := append([]wire.Digest{wire.DigestNone, wire.DigestMD5}, shaDigests...)
	made := k.generate(rsaKey(wire.PurposeSign, rsaUse(wire.PaddingPKCS1Sign, digests...)))
	public := publicKey[*rsa.PublicKey](made)
	for _, digest := range digests {
		signature := made.stream(made.begin(wire.PurposeSign, rsaUse(wire.PaddingPKCS1Sign, digest)), []byte(message), 7)
		k.ok(digest.String(), rsa.VerifyPKCS1v15(public, hashes[digest], hashOf(digest, []byte(message)), signature))
	}
	unhashed := rsaUse(wire.PaddingPKCS1Sign, wire.DigestNone)
	made.use(wire.PurposeSign, unhashed, make([]byte, public.Size()-11))
	made.refuses("no room for the padding", wire.PurposeSign, unhashed, make([]byte, public.Size()-10), wire.ErrInvalidInputLength, wire.ErrInvalidArgument)
}

func rsaPSSSigns(k keyMint) {
	made := k.generate(with(rsaKey(wire.PurposeSign, rsaUse(wire.PaddingPSS, shaDigests...)), wire.TagKeySize.Of(2048)))
	for _, digest := range shaDigests {
		signature := made.use(wire.PurposeSign, rsaUse(wire.PaddingPSS, digest), []byte(message))
		k.ok(digest.String(), rsa.VerifyPSS(publicKey[*rsa.PublicKey](made), hashes[digest], hashOf(digest, []byte(message)), signature,
			&rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash}))
	}
}

// rawRSA is the public operation, at the width of the modulus.
func rawRSA(public *rsa.PublicKey, input []byte) []byte {
	return new(big.Int).Exp(new(big.Int).SetBytes(input), big.NewInt(int64(public.E)), public.N).FillBytes(make([]byte, public.Size()))
}

func leftPadded(size int) []byte { return append(make([]byte, size-len(message)), message...) }

func rsaRawSigns(k keyMint) {
	use := rsaUse(wire.PaddingNone, wire.DigestNone)
	made := k.generate(rsaKey(wire.PurposeSign, use))
	public := publicKey[*rsa.PublicKey](made)
	recovered := rawRSA(public, made.use(wire.PurposeSign, use, []byte(message)))
	k.expect(bytes.Equal(recovered, leftPadded(public.Size())), "the signature is of %x", recovered)
	made.refuses("the modulus itself", wire.PurposeSign, use, public.N.Bytes(), wire.ErrInvalidArgument)
	made.refuses("a byte too many", wire.PurposeSign, use, make([]byte, public.Size()+1), wire.ErrInvalidInputLength, wire.ErrInvalidArgument)
}

func rsaSigningRefuses(k keyMint) {
	made := k.generate(rsaKey(wire.PurposeSign, slices.Concat(
		each(wire.TagDigest, wire.DigestNone, wire.DigestSHA256), each(wire.TagPadding, wire.PaddingNone, wire.PaddingPSS, wire.PaddingOAEP))))
	sign := func(what string, use wire.Params, codes ...wire.Error) {
		made.refuses(what, wire.PurposeSign, use, nil, codes...)
	}
	sign("no padding", sha256Use(), wire.ErrUnsupportedPaddingMode)
	sign("no digest", rsaUse(wire.PaddingPSS), wire.ErrUnsupportedDigest)
	sign("two digests", rsaUse(wire.PaddingPSS, wire.DigestNone, wire.DigestSHA256), wire.ErrUnsupportedDigest, wire.ErrInvalidArgument)
	sign("an encryption padding", rsaUse(wire.PaddingOAEP, wire.DigestSHA256), wire.ErrUnsupportedPaddingMode)
	sign("a padding not granted", rsaUse(wire.PaddingPKCS1Sign, wire.DigestSHA256), wire.ErrIncompatiblePaddingMode)
	sign("a digest not granted", rsaUse(wire.PaddingPSS, wire.DigestSHA1), wire.ErrIncompatibleDigest)
	sign("PSS without hashing", rsaUse(wire.PaddingPSS, wire.DigestNone), wire.ErrIncompatibleDigest)
	sign("hashing without padding", rsaUse(wire.PaddingNone, wire.DigestSHA256), wire.ErrIncompatibleDigest)
	made.refuses("a purpose not granted", wire.PurposeDecrypt, rsaUse(wire.PaddingNone), nil, wire.ErrIncompatiblePurpose)
}

func ecdsaSigns(k keyMint) {
	digests, input := append([]wire.Digest{wire.DigestNone}, shaDigests...), bytes.Repeat([]byte(message), 32)
	for _, curve := range nistCurves {
		made := k.generate(ecKey(wire.PurposeSign, curve, digests...))
		for _, digest := range digests {
			signature := made.use(wire.PurposeSign, each(wire.TagDigest, digest), input)
			k.expect(ecdsa.VerifyASN1(publicKey[*ecdsa.PublicKey](made), hashOf(digest, input), signature), "%v with %v: a bad signature", curve, digest)
		}
	}
	k.generate(p256Key()).refuses("a digest not granted", wire.PurposeSign, each(wire.TagDigest, wire.DigestSHA1), nil, wire.ErrIncompatibleDigest)
}

func ed25519Signs(k keyMint) {
	made, use := k.generate(ecKey(wire.PurposeSign, wire.Curve25519, wire.DigestNone)), each(wire.TagDigest, wire.DigestNone)
	made.expectSignature(x509.PureEd25519, use)
	made.use(wire.PurposeSign, use, make([]byte, 16<<10))
	made.refuses("a byte more", wire.PurposeSign, use, make([]byte, 16<<10+1), wire.ErrInvalidInputLength)
}

func hmacSigns(k keyMint) {
	for _, digest := range shaDigests {
		made, want := k.importRaw(hmacKey(digest), []byte(message)), hmac.New(hashes[digest].New, []byte(message))
		want.Write([]byte("data"))
		for _, size := range []int{16, want.Size()} {
			got := made.use(wire.PurposeSign, hmacUse(digest, 8*size), []byte("data"))
			k.expect(bytes.Equal(got, want.Sum(nil)[:size]), "%v: got %x", digest, got)
		}
		made.refuses("longer than the digest", wire.PurposeSign, hmacUse(digest, 8*want.Size()+8), nil, wire.ErrUnsupportedMACLength)
		made.refuses("under the minimum", wire.PurposeSign, hmacUse(digest, 120), nil, wire.ErrInvalidMACLength)
	}
}

// This is test case 3.
func hmacMatchesRFC4231(k keyMint) {
	made := k.importRaw(hmacKey(wire.DigestSHA256), bytes.Repeat([]byte{0xaa}, 20))
	got := made.use(wire.PurposeSign, hmacUse(wire.DigestSHA256, 256), bytes.Repeat([]byte{0xdd}, 50))
	k.expect(bytes.Equal(got, unhex("773ea91e36800e46854db8ebd09181a72959098b3ef8c122d9635514ced565fe")), "got %x", got)
}

func needsApplicationIDAndData(k keyMint) {
	id, data := wire.TagApplicationID.Of([]byte("id")), wire.TagApplicationData.Of([]byte("data"))
	made := k.generate(with(p256Key(), id, data))
	for _, given := range []wire.Params{nil, {id}, {data}, {id, wire.TagApplicationData.Of([]byte("Data"))}} {
		made.refuses("without both", wire.PurposeSign, with(sha256Use(), given...), nil, wire.ErrInvalidKeyBlob)
	}
	made.expectSignature(x509.ECDSAWithSHA256, with(sha256Use(), id, data))
}

func hmacVerifies(k keyMint) {
	made := k.generate(hmacKey(wire.DigestSHA256))
	mac := made.use(wire.PurposeSign, hmacUse(wire.DigestSHA256, 256), []byte(message))
	verify := func(input string, mac []byte) error {
		_, err := made.begin(wire.PurposeVerify, sha256Use()).Finish(k.ctx, []byte(input), mac, authtoken.Token{})
		return err
	}
	k.ok("the MAC", verify(message, mac))
	k.ok("its first half", verify(message, mac[:16]))
	k.refusedAny("another message", verify(message+".", mac), wire.ErrVerificationFailed)
	k.refusedAny("an altered MAC", verify(message, flipped(mac, len(mac)-1)), wire.ErrVerificationFailed)
	k.refusedAny("under the minimum", verify(message, mac[:15])) // neither the AIDL nor VTS names a code
	k.generate(with(hmacKey(wire.DigestSHA256), wire.TagPurpose.Of(wire.PurposeSign))).
		refuses("a key that only signs", wire.PurposeVerify, sha256Use(), nil, wire.ErrIncompatiblePurpose)
}

func flipped(data []byte, at int) []byte {
	data = bytes.Clone(data)
	data[at] ^= 1
	return data
}
