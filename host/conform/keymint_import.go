package conform

import (
	"bytes"
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/subtle"
	"crypto/x509"
	"errors"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/tee/authtoken"
)

func importCases() []Case {
	return []Case{
		keyMintCase("import/rsa", importsRSA),
		keyMintCase("import/ecdsa", importsECDSA),
		keyMintCase("import/ed25519-raw-and-pkcs8", importsEd25519),
		keyMintCase("import/symmetric", importsSymmetric),
		keyMintCase("import-wrapped/masked-and-unmasked", importsWrapped),
		keyMintCase("import-wrapped/tampering-is-refused", wrappedTamperingIsRefused),
		keyMintCase("import-wrapped/takes-the-callers-sid", wrappedKeyTakesTheSID),
	}
}

func agreementCases() []Case {
	return []Case{
		keyMintCase("agreement/ecdh-on-every-curve", ecdhAgrees),
		keyMintCase("agreement/x25519", x25519Agrees),
	}
}

func (k keyMint) pkcs8(private crypto.PrivateKey, err error) []byte {
	k.ok("making a key", err)
	der, err := x509.MarshalPKCS8PrivateKey(private)
	k.ok("encoding a key", err)
	return der
}

func (k keyMint) importPKCS8(params wire.Params, der []byte) key {
	made, err := k.tryImport(params, wire.FormatPKCS8, der)
	k.ok("importing", err)
	made.expectEnforced(wire.TagOrigin.Of(wire.OriginImported))
	return made
}

func (k keyMint) refusesImport(what string, params wire.Params, format wire.KeyFormat, data []byte, codes ...wire.Error) {
	_, err := k.tryImport(params, format, data)
	k.refusedAny(what, err, codes...)
}

func importsRSA(k keyMint) {
	private, err := rsa.GenerateKey(rand.Reader, 2048)
	der, use := k.pkcs8(private, err), rsaUse(wire.PaddingPSS, wire.DigestSHA256)
	params := without(without(rsaKey(wire.PurposeSign, use), wire.TagKeySize), wire.TagRSAPublicExponent)
	made := k.importPKCS8(params, der)
	made.expectEnforced(wire.TagKeySize.Of(2048), wire.TagRSAPublicExponent.Of(65537))
	k.expect(publicKey[*rsa.PublicKey](made).Equal(private.Public()), "the certificate is another key's")
	made.expectSignature(x509.SHA256WithRSAPSS, use)
	k.refusesImport("another size", with(params, wire.TagKeySize.Of(3072)), wire.FormatPKCS8, der, wire.ErrImportParameterMismatch)
	k.refusesImport("another exponent", with(params, wire.TagRSAPublicExponent.Of(3)), wire.FormatPKCS8, der, wire.ErrImportParameterMismatch)
	k.refusesImport("half a key", params, wire.FormatPKCS8, der[:len(der)/2])
	k.refusesImport("as raw", params, wire.FormatRaw, der)
	k.refusesImport("as EC", p256Key(), wire.FormatPKCS8, der)
}

func importsECDSA(k keyMint) {
	for name, curve := range map[wire.Curve]elliptic.Curve{
		wire.CurveP224: elliptic.P224(), wire.CurveP256: elliptic.P256(), wire.CurveP384: elliptic.P384(), wire.CurveP521: elliptic.P521(),
	} {
		private, err := ecdsa.GenerateKey(curve, rand.Reader)
		der := k.pkcs8(private, err)
		made := k.importPKCS8(without(p256Key(), wire.TagECCurve), der)
		made.expectEnforced(wire.TagECCurve.Of(name))
		k.expect(publicKey[*ecdsa.PublicKey](made).Equal(private.Public()), "the certificate is another key's")
		made.expectSignature(x509.ECDSAWithSHA256, sha256Use())
		if name != wire.CurveP256 {
			k.refusesImport("another curve", p256Key(), wire.FormatPKCS8, der, wire.ErrImportParameterMismatch)
		}
	}
}

func importsEd25519(k keyMint) {
	params, private := ecKey(wire.PurposeSign, wire.Curve25519, wire.DigestNone), ed25519.NewKeyFromSeed([]byte(message))
	k.generate(params) // skips the case if the curve is missing
	der := k.pkcs8(private, nil)
	for _, made := range []key{k.importRaw(params, private.Seed()), k.importPKCS8(params, der)} {
		got := made.use(wire.PurposeSign, each(wire.TagDigest, wire.DigestNone), []byte(message))
		k.expect(bytes.Equal(got, ed25519.Sign(private, []byte(message))), "got the signature %x", got)
	}
	k.refusesImport("31 bytes", params, wire.FormatRaw, private.Seed()[1:])
	k.refusesImport("for agreement", ecKey(wire.PurposeAgreeKey, wire.Curve25519), wire.FormatPKCS8, der)
	k.refusesImport("as P-256", p256Key(), wire.FormatPKCS8, der)
}

func importsSymmetric(k keyMint) {
	for size, params := range map[int]wire.Params{16: aesKey(ecbUse()), 24: tripleDESKey(ecbUse()), 32: hmacKey(wire.DigestSHA256)} {
		data := []byte(message[:size])
		k.importRaw(params, data).expectEnforced(append(params, wire.TagOrigin.Of(wire.OriginImported))...)
		k.refusesImport("a byte short", params, wire.FormatRaw, data[1:], wire.ErrImportParameterMismatch, wire.ErrUnsupportedKeySize, wire.ErrInvalidArgument)
		k.refusesImport("as PKCS #8", params, wire.FormatPKCS8, data)
	}
}

func unwrapUse() wire.Params { return rsaUse(wire.PaddingOAEP, wire.DigestSHA256) }

// wrap encrypts the AES key that message spells to k.
func (k key) wrap(params wire.Params, mask []byte) wire.WrappedKey {
	description, err := wire.DescribeKey(wire.FormatRaw, with(params, wire.TagKeySize.Of(256)))
	k.ok("describing a key", err)
	transport, masked, nonce := hashOf(wire.DigestSHA256, nil), make([]byte, 32), []byte("twelve bytes")
	subtle.XORBytes(masked, transport, mask)
	block, err := aes.NewCipher(transport)
	k.ok("making a cipher", err)
	aead, err := cipher.NewGCM(block)
	k.ok("making a cipher", err)
	sealed := aead.Seal(nil, nonce, []byte(message), description)
	return wire.WrappedKey{
		TransportKey: k.encryptOAEP(wire.DigestSHA256, wire.DigestSHA1, masked), Nonce: nonce,
		Description: description, Key: sealed[:len(message)], Tag: sealed[len(message):],
	}
}

const passwordSID, biometricSID = 42, 24

func (k key) tryUnwrap(wrapped wire.WrappedKey, mask []byte) (key, error) {
	der, err := wrapped.MarshalBinary()
	k.ok("encoding a wrapped key", err)
	return k.keep(k.client.ImportWrappedKey(k.ctx, wire.ImportWrappedKeyRequest{
		Wrapped: der, WrappingBlob: k.Blob, MaskingKey: mask, Params: unwrapUse(), PasswordSID: passwordSID, BiometricSID: biometricSID,
	}))
}

func importsWrapped(k keyMint) {
	wrapper := k.generate(rsaKey(wire.PurposeWrapKey, unwrapUse()))
	sealed := k.importRaw(aesKey(ecbUse()), []byte(message)).use(wire.PurposeEncrypt, ecbUse(), []byte(message))
	for _, mask := range [][]byte{make([]byte, 32), []byte(message)} {
		made, err := wrapper.tryUnwrap(wrapper.wrap(aesKey(ecbUse()), mask), mask)
		k.ok("importWrappedKey", err)
		made.expectEnforced(wire.TagOrigin.Of(wire.OriginSecurelyImported))
		made.expectDecrypts(ecbUse(), sealed, []byte(message))
	}
}

func wrappedTamperingIsRefused(k keyMint) {
	wrapper, mask := k.generate(rsaKey(wire.PurposeWrapKey, unwrapUse())), make([]byte, 32)
	wrapped := wrapper.wrap(aesKey(ecbUse()), mask)
	_, err := wrapper.tryUnwrap(wrapped, []byte(message))
	k.refusedAny("another mask", err, wire.ErrVerificationFailed)
	widened := wrapped
	widened.Description = wrapper.wrap(with(aesKey(ecbUse()), wire.TagCallerNonce.Set()), mask).Description
	_, err = wrapper.tryUnwrap(widened, mask)
	k.refusedAny("another description", err, wire.ErrVerificationFailed)
	for _, purpose := range []wire.Purpose{wire.PurposeDecrypt, wire.PurposeWrapKey} {
		wrapper.refuses("reading the transport key", purpose, unwrapUse(), wrapped.TransportKey)
	}
	ordinary := k.generate(rsaKey(wire.PurposeDecrypt, unwrapUse()))
	_, err = ordinary.tryUnwrap(ordinary.wrap(aesKey(ecbUse()), mask), mask)
	k.refusedAny("a key without WRAP_KEY", err, wire.ErrIncompatiblePurpose)
}

func wrappedKeyTakesTheSID(k keyMint) {
	wrapper, mask := k.generate(rsaKey(wire.PurposeWrapKey, unwrapUse())), make([]byte, 32)
	for kind, sid := range map[authtoken.Type]authtoken.SID{authtoken.Password: passwordSID, authtoken.Fingerprint: biometricSID} {
		made, err := wrapper.tryUnwrap(wrapper.wrap(boundTo(aesKey(ecbUse()), kind, authtoken.SID(kind)), mask), mask)
		k.ok("importWrappedKey", err)
		made.expectEnforced(wire.TagUserSecureID.Of(sid))
	}
}

// Two keys of the target's must agree with each other, on curves that Go lacks too.
func ecdhAgrees(k keyMint) {
	var last key
	for i, curve := range nistCurves {
		a, b := k.generate(ecKey(wire.PurposeAgreeKey, curve)), k.generate(ecKey(wire.PurposeAgreeKey, curve))
		shared := a.use(wire.PurposeAgreeKey, nil, b.certificate(0).RawSubjectPublicKeyInfo)
		k.expect(len(shared) >= 28 && bytes.Equal(shared, b.use(wire.PurposeAgreeKey, nil, a.certificate(0).RawSubjectPublicKeyInfo)), "%v: the sides differ", curve)
		if public, err := publicKey[*ecdsa.PublicKey](a).ECDH(); err == nil {
			a.expectAgreement(public)
		}
		peer := b.certificate(0).RawSubjectPublicKeyInfo
		a.refuses("a point off the curve", wire.PurposeAgreeKey, nil, flipped(peer, len(peer)-1)) // VTS names no code
		if i > 0 {
			last.refuses("another curve", wire.PurposeAgreeKey, nil, peer, wire.ErrInvalidArgument)
		}
		last = a
	}
}

func (k key) expectAgreement(public *ecdh.PublicKey) {
	ours, err := public.Curve().GenerateKey(rand.Reader)
	k.ok("making a key", err)
	want, err := ours.ECDH(public)
	k.ok("agreeing", err)
	peer, err := x509.MarshalPKIXPublicKey(ours.PublicKey())
	k.ok("encoding a key", err)
	k.expect(bytes.Equal(k.use(wire.PurposeAgreeKey, nil, peer), want), "%v: the sides differ", public.Curve())
}

func x25519Agrees(k keyMint) {
	params := ecKey(wire.PurposeAgreeKey, wire.Curve25519)
	made := k.generate(params)
	if _, err := made.try(wire.PurposeAgreeKey, nil, made.certificate(0).RawSubjectPublicKeyInfo); errors.Is(err, wire.ErrUnsupportedECCurve) {
		k.skipf("the target makes X25519 keys, but cannot agree with them")
	}
	made.expectAgreement(publicKey[*ecdh.PublicKey](made))
	private, err := ecdh.X25519().NewPrivateKey([]byte(message))
	k.importPKCS8(params, k.pkcs8(private, err)).expectAgreement(private.PublicKey())
	k.importRaw(params, private.Bytes()).expectAgreement(private.PublicKey())
	made.refuses("a NIST point", wire.PurposeAgreeKey, nil, k.generate(p256Key()).certificate(0).RawSubjectPublicKeyInfo, wire.ErrInvalidArgument)
}
