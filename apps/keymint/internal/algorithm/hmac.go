package algorithm

import (
	"crypto/hmac"

	"github.com/swtee/swtee/apps/keymint/wire"
)

func checkHMAC(params wire.Params) (keySize int, err error) {
	bits, _ := wire.TagKeySize.Get(params)
	if bits%8 != 0 || bits < 64 || bits > 1024 {
		return 0, wire.ErrUnsupportedKeySize.With("an HMAC key has 64 to 1024 bits in whole bytes, not %d", bits)
	}
	if named := wire.TagDigest.All(params); len(named) != 1 || named[0] == wire.DigestNone {
		return 0, wire.ErrUnsupportedDigest.With("an HMAC key has exactly one digest")
	}
	return int(bits / 8), checkMinMACLength(params, 64, 512)
}

func beginHMAC(r Request) (Operation, wire.Params, error) {
	if err := r.refuse(wire.Tag(wire.TagBlockMode), wire.Tag(wire.TagPadding), wire.Tag(wire.TagRSAOAEPMGFDigest)); err != nil {
		return nil, nil, err
	}
	if err := r.checkOptionalDigest(); err != nil { // the key has only one
		return nil, nil, err
	}
	digest, _ := wire.TagDigest.Get(r.Key.Params)
	mac := &hashing{hash: hmac.New(digests[digest].New, r.Key.Material)}
	if r.Purpose == wire.PurposeVerify {
		least, _ := wire.TagMinMACLength.Get(r.Key.Params)
		return hmacVerifier{mac, int(least / 8)}, nil, nil
	}
	size, err := r.macSize(mac.hash.Size())
	return hmacSigner{mac, size}, nil, err
}

type hmacSigner struct {
	*hashing
	size int
}

func (s hmacSigner) Finish([]byte) ([]byte, error) { return s.sum()[:s.size], nil }

type hmacVerifier struct {
	*hashing
	least int
}

func (v hmacVerifier) Finish(signature []byte) ([]byte, error) {
	if len(signature) < v.least || len(signature) > v.hash.Size() {
		return nil, wire.ErrInvalidMACLength.With("the MAC has %d bytes, not %d to %d", len(signature), v.least, v.hash.Size())
	}
	if !hmac.Equal(signature, v.sum()[:len(signature)]) {
		return nil, wire.ErrVerificationFailed
	}
	return nil, nil
}
