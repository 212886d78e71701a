package algorithm

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"slices"

	"filippo.io/bigmod"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// pkcs1Overhead is the least padding that PKCS #1 v1.5 adds.
const pkcs1Overhead = 11

type paddingFunc func(Request, *rsa.PrivateKey) (Operation, error)

var (
	rsaSigning = map[wire.Padding]paddingFunc{
		wire.PaddingNone: beginRawSign, wire.PaddingPKCS1Sign: beginPKCS1Sign, wire.PaddingPSS: beginPSS,
	}
	rsaDecryption = map[wire.Padding]paddingFunc{
		wire.PaddingNone: beginRaw, wire.PaddingPKCS1Encrypt: beginPKCS1Decrypt, wire.PaddingOAEP: beginOAEP,
	}
)

func beginRSA(paddings map[wire.Padding]paddingFunc) beginFunc {
	return func(r Request) (Operation, wire.Params, error) {
		if asked, ok := wire.TagPadding.Get(r.Params); ok && paddings[asked] == nil {
			return nil, nil, wire.ErrUnsupportedPaddingMode.With("RSA cannot %v with %v", r.Purpose, asked)
		}
		padding, err := r.padding()
		if err != nil {
			return nil, nil, err
		}
		if err := r.checkOptionalDigest(); err != nil {
			return nil, nil, err
		}
		private, err := parsed(r, parseRSA)
		if err != nil {
			return nil, nil, err
		}
		operation, err := paddings[padding](r, private)
		return operation, nil, err
	}
}

func beginRawSign(r Request, private *rsa.PrivateKey) (Operation, error) {
	digest, err := r.digest()
	if err != nil {
		return nil, err
	}
	if digest != wire.DigestNone {
		return nil, wire.ErrIncompatibleDigest.With("a digest needs a padding")
	}
	return beginRaw(r, private)
}

// beginRaw takes its input as a big-endian number. crypto/rsa has no such operation.
func beginRaw(_ Request, private *rsa.PrivateKey) (Operation, error) {
	modulus, err := bigmod.NewModulus(private.N.Bytes())
	if err != nil {
		return nil, err
	}
	return &whole{limit: private.Size(), finish: func(input []byte) ([]byte, error) {
		base, err := bigmod.NewNat().SetBytes(input, modulus)
		if err != nil {
			return nil, wire.ErrInvalidArgument.With("the input is not less than the modulus")
		}
		return bigmod.NewNat().Exp(base, private.D.Bytes(), modulus).Bytes(modulus), nil
	}}, nil
}

func beginPKCS1Sign(r Request, private *rsa.PrivateKey) (Operation, error) {
	digest, err := r.digest()
	if err != nil {
		return nil, err
	}
	sign := func(message []byte) ([]byte, error) { return rsa.SignPKCS1v15(nil, private, digests[digest], message) }
	if digest == wire.DigestNone {
		return &whole{limit: private.Size() - pkcs1Overhead, finish: sign}, nil
	}
	return signDigest(digests[digest], sign), nil
}

// paddingDigest returns the hash for PSS or OAEP, whose blocks hold two digests.
func paddingDigest(r Request, blockBits int) (crypto.Hash, error) {
	digest, err := r.digest()
	switch {
	case err != nil:
		return 0, err
	case digest == wire.DigestNone:
		return 0, wire.ErrIncompatibleDigest.With("this padding needs a digest")
	case (blockBits+7)/8 < 2*digests[digest].Size()+2:
		return 0, wire.ErrIncompatibleDigest.With("the key is too small for %v", digest)
	}
	return digests[digest], nil
}

func beginPSS(r Request, private *rsa.PrivateKey) (Operation, error) {
	hash, err := paddingDigest(r, private.N.BitLen()-1)
	if err != nil {
		return nil, err
	}
	return signDigest(hash, func(digest []byte) ([]byte, error) {
		return rsa.SignPSS(rand.Reader, private, hash, digest, &rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash})
	}), nil
}

func beginPKCS1Decrypt(_ Request, private *rsa.PrivateKey) (Operation, error) {
	return decryption(private, nil), nil
}

func beginOAEP(r Request, private *rsa.PrivateKey) (Operation, error) {
	hash, err := paddingDigest(r, private.N.BitLen())
	if err != nil {
		return nil, err
	}
	mask, err := r.mgfDigest()
	if err != nil {
		return nil, err
	}
	return decryption(private, &rsa.OAEPOptions{Hash: hash, MGFHash: digests[mask]}), nil
}

// mgfDigest takes SHA-1 for a request that names none. A key that lists none allows
// only such a request.
func (r Request) mgfDigest() (wire.Digest, error) {
	asked, allowed := wire.TagRSAOAEPMGFDigest.All(r.Params), wire.TagRSAOAEPMGFDigest.All(r.Key.Params)
	if len(asked) == 0 {
		if len(allowed) == 0 {
			return wire.DigestSHA1, nil
		}
		asked = []wire.Digest{wire.DigestSHA1}
	}
	switch digest := asked[0]; {
	case len(asked) > 1, digest == wire.DigestNone:
		return 0, wire.ErrUnsupportedMGFDigest.With("OAEP needs one digest for its mask")
	case slices.Contains(allowed, digest):
		return digest, nil
	}
	return 0, wire.ErrIncompatibleMGFDigest.With("the key does not allow %v", asked[0])
}

func decryption(private *rsa.PrivateKey, padding crypto.DecrypterOpts) Operation {
	return &whole{limit: private.Size(), finish: func(ciphertext []byte) ([]byte, error) {
		if len(ciphertext) != private.Size() {
			return nil, wire.ErrInvalidInputLength.With("the ciphertext has %d bytes, not %d", len(ciphertext), private.Size())
		}
		plain, err := private.Decrypt(rand.Reader, ciphertext, padding)
		if err != nil { // one code, the one that VTS expects, whatever was wrong
			return nil, wire.ErrUnknown.With("%w", err)
		}
		return plain, nil
	}}
}
