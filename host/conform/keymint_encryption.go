package conform

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/rsa"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/tee/authtoken"
)

func encryptionCases() []Case {
	return []Case{
		keyMintCase("encryption/rsa-oaep-with-every-digest", rsaOAEPDecrypts),
		keyMintCase("encryption/rsa-oaep-mask-digest", rsaOAEPMaskDigest),
		keyMintCase("encryption/rsa-pkcs1-and-raw", rsaPKCS1AndRawDecrypt),
		keyMintCase("encryption/aes-sp-800-38a", aesMatchesNIST),
		keyMintCase("encryption/every-mode-streams", everyModeStreams),
		keyMintCase("encryption/bad-lengths-and-padding-are-refused", badBlocksAreRefused),
		keyMintCase("encryption/bad-parameters-are-refused", badCipherParametersAreRefused),
		keyMintCase("encryption/nonces", noncesAreFreshOrTheCallers),
		keyMintCase("encryption/gcm-authenticates-everything", gcmAuthenticatesEverything),
		keyMintCase("transport-limit/large-input", largeInput),
	}
}

func (k key) expectDecrypts(use wire.Params, ciphertext, want []byte) {
	got := k.use(wire.PurposeDecrypt, use, ciphertext)
	k.expect(bytes.Equal(got, want), "decrypting with %v gave %.32x", use, got)
}

func (k key) encryptOAEP(digest, mask wire.Digest, plain []byte) []byte {
	ciphertext, err := rsa.EncryptOAEPWithOptions(rand.Reader, publicKey[*rsa.PublicKey](k), plain, &rsa.OAEPOptions{Hash: hashes[digest], MGFHash: hashes[mask]})
	k.ok("encrypting", err)
	return ciphertext
}

func rsaOAEPDecrypts(k keyMint) {
	made := k.generate(with(rsaKey(wire.PurposeDecrypt, rsaUse(wire.PaddingOAEP, append([]wire.Digest{wire.DigestNone}, shaDigests...)...)),
		wire.TagKeySize.Of(2048), wire.TagRSAOAEPMGFDigest.Of(wire.DigestSHA1)))
	for _, digest := range shaDigests {
		use, ciphertext := rsaUse(wire.PaddingOAEP, digest), made.encryptOAEP(digest, wire.DigestSHA1, []byte(message))
		made.expectDecrypts(use, ciphertext, []byte(message))
		made.refuses("an altered ciphertext", wire.PurposeDecrypt, use, flipped(ciphertext, 100))
	}
	made.refuses("no hashing", wire.PurposeDecrypt, rsaUse(wire.PaddingOAEP, wire.DigestNone), nil, wire.ErrIncompatibleDigest)
}

func rsaOAEPMaskDigest(k keyMint) {
	use, mask := rsaUse(wire.PaddingOAEP, wire.DigestSHA256), wire.TagRSAOAEPMGFDigest
	made := k.generate(with(rsaKey(wire.PurposeDecrypt, use), each(mask, wire.DigestSHA256, wire.DigestSHA512)...))
	for _, digest := range []wire.Digest{wire.DigestSHA256, wire.DigestSHA512} {
		made.expectDecrypts(with(use, mask.Of(digest)), made.encryptOAEP(wire.DigestSHA256, digest, []byte(message)), []byte(message))
	}
	made.refuses("one not granted", wire.PurposeDecrypt, with(use, mask.Of(wire.DigestSHA224)), nil, wire.ErrIncompatibleMGFDigest)
	made.refuses("NONE", wire.PurposeDecrypt, with(use, mask.Of(wire.DigestNone)), nil, wire.ErrUnsupportedMGFDigest)
	made.refuses("the default, not granted", wire.PurposeDecrypt, use, nil, wire.ErrIncompatibleMGFDigest, wire.ErrUnsupportedMGFDigest)
	plain := k.generate(rsaKey(wire.PurposeDecrypt, use))
	plain.expectDecrypts(use, plain.encryptOAEP(wire.DigestSHA256, wire.DigestSHA1, []byte(message)), []byte(message))
}

func rsaPKCS1AndRawDecrypt(k keyMint) {
	made := k.generate(rsaKey(wire.PurposeDecrypt, each(wire.TagPadding, wire.PaddingNone, wire.PaddingPKCS1Encrypt)))
	public := publicKey[*rsa.PublicKey](made)
	made.expectDecrypts(rsaUse(wire.PaddingNone), rawRSA(public, []byte(message)), leftPadded(public.Size()))
	padded := slices.Concat([]byte{0, 2}, bytes.Repeat([]byte{0xa5}, public.Size()-len(message)-3), []byte{0}, []byte(message))
	made.expectDecrypts(rsaUse(wire.PaddingPKCS1Encrypt), rawRSA(public, padded), []byte(message))
	made.refuses("a signature's padding", wire.PurposeDecrypt, rsaUse(wire.PaddingPKCS1Encrypt), rawRSA(public, flipped(padded, 1)))
}

// These are the first blocks of examples F.1.1, F.2.1 and F.5.1.
func aesMatchesNIST(k keyMint) {
	for _, c := range []struct {
		mode        wire.BlockMode
		nonce, want string
	}{
		{wire.BlockModeECB, "", "3ad77bb40d7a3660a89ecaf32466ef97"},
		{wire.BlockModeCBC, "000102030405060708090a0b0c0d0e0f", "7649abac8119b246cee98e9b12e9197d"},
		{wire.BlockModeCTR, "f0f1f2f3f4f5f6f7f8f9fafbfcfdfeff", "874d6191b620e3261bef6864990db6ce"},
	} {
		use := cipherUse(c.mode, wire.PaddingNone)
		made := k.importRaw(with(aesKey(use), wire.TagCallerNonce.Set()), unhex("2b7e151628aed2a6abf7158809cf4f3c"))
		if c.nonce != "" {
			use = with(use, wire.TagNonce.Of(unhex(c.nonce)))
		}
		got := made.use(wire.PurposeEncrypt, use, unhex("6bc1bee22e409f96e93d7e117393172a"))
		k.expect(bytes.Equal(got, unhex(c.want)), "%v: got %x", c.mode, got)
	}
}

func everyModeStreams(k keyMint) {
	check := func(newKey func(wire.Params) wire.Params, mode wire.BlockMode, padding wire.Padding, sizes ...int) {
		use := cipherUse(mode, padding)
		made := k.generate(newKey(use))
		for _, size := range sizes {
			for _, piece := range []int{1, 7, 16, 100} {
				plain, op := bytes.Repeat([]byte(message), 2)[:size], made.begin(wire.PurposeEncrypt, use)
				sealed := made.stream(op, plain, piece)
				k.expect(size < 8 || !bytes.Contains(sealed, plain), "%v: the text is not encrypted", use)
				opened := made.stream(made.begin(wire.PurposeDecrypt, with(use, op.Params...)), sealed, piece)
				k.expect(bytes.Equal(opened, plain), "%v, %d bytes in pieces of %d: got %x", use, size, piece, opened)
			}
		}
	}
	for _, newKey := range []func(wire.Params) wire.Params{aesKey, tripleDESKey} {
		for _, mode := range []wire.BlockMode{wire.BlockModeECB, wire.BlockModeCBC} {
			check(newKey, mode, wire.PaddingNone, 0, 48)
			check(newKey, mode, wire.PaddingPKCS7, 0, 15, 16, 33)
		}
	}
	check(aesKey, wire.BlockModeCTR, wire.PaddingNone, 0, 33)
	check(aesKey, wire.BlockModeGCM, wire.PaddingNone, 0, 33)
}

func badBlocksAreRefused(k keyMint) {
	padded := cipherUse(wire.BlockModeECB, wire.PaddingPKCS7)
	for _, params := range []wire.Params{aesKey(padded), tripleDESKey(padded)} {
		made := k.generate(with(params, each(wire.TagPadding, wire.PaddingNone, wire.PaddingPKCS7)...))
		made.refuses("a partial block", wire.PurposeEncrypt, ecbUse(), []byte(message[1:]), wire.ErrInvalidInputLength)
		unpadded := made.use(wire.PurposeEncrypt, ecbUse(), []byte(message))
		made.refuses("bad padding", wire.PurposeDecrypt, padded, unpadded, wire.ErrInvalidArgument)
		made.refuses("a cut ciphertext", wire.PurposeDecrypt, padded, unpadded[1:], wire.ErrInvalidInputLength, wire.ErrInvalidArgument)
	}
}

func badCipherParametersAreRefused(k keyMint) {
	made := k.generate(with(aesKey(gcmUse()), slices.Concat(
		each(wire.TagBlockMode, wire.BlockModeGCM, wire.BlockModeCTR), each(wire.TagPadding, wire.PaddingNone, wire.PaddingPKCS7))...))
	encrypt := func(what string, use wire.Params, codes ...wire.Error) {
		made.refuses(what, wire.PurposeEncrypt, use, nil, codes...)
	}
	encrypt("no mode", without(gcmUse(), wire.TagBlockMode), wire.ErrUnsupportedBlockMode, wire.ErrIncompatibleBlockMode)
	encrypt("a mode not granted", ecbUse(), wire.ErrIncompatibleBlockMode)
	encrypt("padded CTR", cipherUse(wire.BlockModeCTR, wire.PaddingPKCS7), wire.ErrIncompatiblePaddingMode)
	encrypt("padded GCM", cipherUse(wire.BlockModeGCM, wire.PaddingPKCS7), wire.ErrIncompatiblePaddingMode)
	encrypt("no tag length", without(gcmUse(), wire.TagMACLength), wire.ErrMissingMACLength, wire.ErrUnsupportedMACLength)
	encrypt("a short tag", with(gcmUse(), wire.TagMACLength.Of(96)), wire.ErrInvalidMACLength)
	encrypt("a long tag", with(gcmUse(), wire.TagMACLength.Of(136)), wire.ErrUnsupportedMACLength)
	made.refuses("signing", wire.PurposeSign, gcmUse(), nil, wire.ErrUnsupportedPurpose, wire.ErrIncompatiblePurpose)
}

func noncesAreFreshOrTheCallers(k keyMint) {
	for mode, size := range map[wire.BlockMode]int{wire.BlockModeCBC: 16, wire.BlockModeCTR: 16, wire.BlockModeGCM: 12} {
		use := cipherUse(mode, wire.PaddingNone)
		made := k.generate(aesKey(use))
		chosen := func() []byte {
			op := made.begin(wire.PurposeEncrypt, use)
			k.ok("abort", op.Abort(k.ctx))
			nonce, _ := wire.TagNonce.Get(op.Params)
			return nonce
		}
		nonce := chosen()
		k.expect(len(nonce) == size && !bytes.Equal(nonce, chosen()), "%v: the nonce %x is short or repeats", mode, nonce)
		given := with(use, wire.TagNonce.Of(nonce))
		made.refuses("the caller's nonce", wire.PurposeEncrypt, given, nil, wire.ErrCallerNonceProhibited)

		made = k.generate(with(aesKey(use), wire.TagCallerNonce.Set()))
		made.expectDecrypts(given, made.use(wire.PurposeEncrypt, given, []byte(message)), []byte(message))
		made.refuses("a short nonce", wire.PurposeEncrypt, with(use, wire.TagNonce.Of(nonce[1:])), nil, wire.ErrInvalidNonce)
	}
}

func gcmAuthenticatesEverything(k keyMint) {
	block, err := aes.NewCipher([]byte(message))
	k.ok("making a cipher", err)
	aead, err := cipher.NewGCM(block)
	k.ok("making a cipher", err)
	made, nonce, aad := k.importRaw(aesKey(gcmUse()), []byte(message)), []byte("twelve bytes"), []byte("associated")
	open := func(nonce, aad, sealed []byte) ([]byte, error) {
		op := made.begin(wire.PurposeDecrypt, with(gcmUse(), wire.TagNonce.Of(nonce)))
		for piece := range slices.Chunk(aad, 3) {
			k.ok("updateAad", op.UpdateAAD(k.ctx, piece, authtoken.Token{}))
		}
		return op.Finish(k.ctx, sealed, nil, authtoken.Token{})
	}
	sealed := aead.Seal(nil, nonce, []byte(message), aad)
	opened, err := open(nonce, aad, sealed)
	k.expect(err == nil && string(opened) == message, "got %q, %v", opened, err)
	for what, parts := range map[string][3][]byte{
		"nonce": {flipped(nonce, 0), aad, sealed}, "associated data": {nonce, flipped(aad, 9), sealed},
		"text": {nonce, aad, flipped(sealed, 0)}, "tag": {nonce, aad, flipped(sealed, len(sealed)-1)},
	} {
		_, err := open(parts[0], parts[1], parts[2])
		k.refusedAny("altering the "+what, err, wire.ErrVerificationFailed)
	}
	op := made.begin(wire.PurposeEncrypt, gcmUse())
	_, err = op.Update(k.ctx, []byte(message), authtoken.Token{})
	k.ok("update", err)
	k.refusedAny("associated data after the text", op.UpdateAAD(k.ctx, aad, authtoken.Token{}), wire.ErrInvalidTag)
}

func largeInput(k keyMint) {
	plain := bytes.Repeat([]byte(message), 8<<10)
	for _, use := range []wire.Params{ecbUse(), gcmUse()} {
		made := k.generate(aesKey(use))
		op := made.begin(wire.PurposeEncrypt, use)
		sealed, err := op.Finish(k.ctx, plain, nil, authtoken.Token{})
		k.ok("encrypting 256 KiB", err)
		made.expectDecrypts(with(use, op.Params...), sealed, plain)
	}
}
