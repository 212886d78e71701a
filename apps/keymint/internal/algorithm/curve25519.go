package algorithm

import (
	"crypto/ecdh"
	"crypto/ed25519"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

const (
	// size25519 is the size of a key's material: an Ed25519 seed or an X25519 scalar.
	size25519 = 32
	// maxEd25519Input is what IKeyMintOperation allows, and VTS insists on.
	maxEd25519Input = 16 << 10
)

// isX25519 tells the two kinds of key on curve 25519 apart.
func isX25519(params wire.Params) bool { return wire.TagPurpose.Has(params, wire.PurposeAgreeKey) }

func keyPair25519(key keyblob.Key) (KeyPair, error) {
	if !isX25519(key.Params) {
		private := ed25519.NewKeyFromSeed(key.Material)
		return newKeyPair(private.Public(), private)
	}
	private, err := ecdh.X25519().NewPrivateKey(key.Material)
	if err != nil {
		return KeyPair{}, err
	}
	return newKeyPair(private.PublicKey(), nil)
}

func beginEd25519(r Request, digest wire.Digest) (Operation, wire.Params, error) {
	if digest != wire.DigestNone {
		return nil, nil, wire.ErrUnsupportedDigest.With("Ed25519 does its own hashing")
	}
	private := ed25519.NewKeyFromSeed(r.Key.Material)
	return &whole{limit: maxEd25519Input, finish: func(message []byte) ([]byte, error) {
		return ed25519.Sign(private, message), nil
	}}, nil, nil
}
