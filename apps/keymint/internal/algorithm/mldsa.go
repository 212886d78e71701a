package algorithm

import (
	"bytes"
	"crypto/sha3"
	"io"
	"slices"

	"filippo.io/mldsa"
	"filippo.io/mldsa/mldsacrypto"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

// An ML-DSA key's material is its seed.

// muSize is that of FIPS 204's hashes of the public key and of the message.
const muSize = 64

func mlDSAParameters(params wire.Params) (none mldsa.Parameters, _ error) {
	switch variant, _ := wire.TagMLDSAVariant.Get(params); variant {
	case wire.MLDSA65:
		return mldsa.MLDSA65(), nil
	case wire.MLDSA87:
		return mldsa.MLDSA87(), nil
	}
	return none, wire.ErrUnsupportedMLDSAVariant.With("an ML-DSA key needs ML_DSA_VARIANT")
}

func generateMLDSA(params wire.Params, random io.Reader) ([]byte, error) {
	if _, err := mlDSAParameters(params); err != nil {
		return nil, err
	}
	return randomBytes(random, mldsa.PrivateKeySize)
}

func importMLDSA(params wire.Params, format wire.KeyFormat, data []byte) (key keyblob.Key, _ error) {
	if format != wire.FormatRaw {
		return importEncodedMLDSA(params, format, data)
	}
	if _, err := mlDSAParameters(params); err != nil {
		return key, err
	}
	if len(data) != mldsa.PrivateKeySize {
		return key, wire.ErrUnsupportedKeySize.With("a raw ML-DSA key is a seed of %d bytes, not %d", mldsa.PrivateKeySize, len(data))
	}
	return keyblob.Key{Params: params, Material: bytes.Clone(data)}, nil
}

func importEncodedMLDSA(params wire.Params, format wire.KeyFormat, data []byte) (key keyblob.Key, _ error) {
	decoded, err := decodePKCS8(format, data)
	if err != nil {
		return key, err
	}
	private, ok := decoded.(*mldsa.PrivateKey)
	if !ok {
		return key, wire.ErrInvalidArgument.With("the data holds no ML-DSA seed")
	}
	variant, ok := map[mldsa.Parameters]wire.MLDSAVariant{mldsa.MLDSA65(): wire.MLDSA65, mldsa.MLDSA87(): wire.MLDSA87}[private.PublicKey().Parameters()]
	if !ok {
		return key, wire.ErrUnsupportedMLDSAVariant.With("KeyMint has no %v", private.PublicKey().Parameters())
	}
	key.Params, err = imply(params, wire.TagMLDSAVariant.Of(variant))
	key.Material = private.Bytes()
	return key, err
}

// An expandedMLDSA is a key that is ready to sign.
type expandedMLDSA struct {
	*mldsa.PrivateKey
	publicHash []byte
}

func expandMLDSA(key keyblob.Key) (*expandedMLDSA, error) {
	parameters, err := mlDSAParameters(key.Params)
	if err != nil {
		return nil, err
	}
	private, err := mldsa.NewPrivateKey(parameters, key.Material)
	if err != nil {
		return nil, err
	}
	return &expandedMLDSA{private, sha3.SumSHAKE256(private.PublicKey().Bytes(), muSize)}, nil
}

func mlDSAKeyPair(key keyblob.Key) (KeyPair, error) {
	private, err := expandMLDSA(key)
	if err != nil {
		return KeyPair{}, err
	}
	return newKeyPair(private.Public(), private.PrivateKey)
}

// beginMLDSA hashes the message as it comes, into what FIPS 204 calls μ.
func beginMLDSA(r Request) (Operation, wire.Params, error) {
	// VTS wants this code even if the key does not list the digest either.
	if slices.ContainsFunc(wire.TagDigest.All(r.Params), func(d wire.Digest) bool { return d != wire.DigestNone }) {
		return nil, nil, wire.ErrUnsupportedDigest.With("ML-DSA does its own hashing")
	}
	if _, err := r.digest(); err != nil {
		return nil, nil, err
	}
	private, err := parsed(r, expandMLDSA)
	if err != nil {
		return nil, nil, err
	}
	const pure, contextSize = 0, 0
	mu := muHash{sha3.NewSHAKE256()}
	_, _ = mu.Write(slices.Concat(private.publicHash, []byte{pure, contextSize})) // a hash takes everything
	return digestSigner{&hashing{hash: mu}, func(mu []byte) ([]byte, error) { return private.Sign(nil, mu, mldsacrypto.MLDSAMu) }}, nil, nil
}

// A muHash is a [hash.Hash] whose Sum can be called once.
type muHash struct{ *sha3.SHAKE }

func (muHash) Size() int { return muSize }

func (h muHash) Sum(b []byte) []byte {
	mu := make([]byte, muSize)
	_, _ = h.Read(mu) // it has no end
	return append(b, mu...)
}
