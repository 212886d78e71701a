package algorithm

import (
	"crypto/cipher"

	"github.com/swtee/swtee/apps/keymint/wire"
)

const (
	gcmNonceSize = 12
	gcmTagSize   = 16
	// maxBuffered limits the text, and also the associated data, of one GCM operation.
	maxBuffered = 16 << 20
)

// gcm holds its input until Finish, so it releases no plaintext before the tag
// has been checked.
type gcm struct {
	aead             cipher.AEAD
	decrypting       bool
	nonce, aad, text []byte
}

func beginGCM(r Request, block cipher.Block, padding wire.Padding) (Operation, wire.Params, error) {
	if padding != wire.PaddingNone {
		return nil, nil, wire.ErrIncompatiblePaddingMode.With("GCM takes no padding")
	}
	tagSize, err := r.macSize(gcmTagSize)
	if err != nil {
		return nil, nil, err
	}
	nonce, chosen, err := r.nonce(gcmNonceSize)
	if err != nil {
		return nil, nil, err
	}
	aead, err := cipher.NewGCMWithTagSize(block, tagSize)
	return &gcm{aead: aead, decrypting: r.Purpose == wire.PurposeDecrypt, nonce: nonce}, chosen, err
}

func (g *gcm) UpdateAAD(input []byte) (err error) {
	if len(g.text) > 0 {
		return wire.ErrInvalidTag.With("associated data must come before the text")
	}
	g.aad, err = buffer(g.aad, input, maxBuffered)
	return err
}

func (g *gcm) Update(input []byte) (output []byte, err error) {
	limit := maxBuffered
	if g.decrypting {
		limit += g.aead.Overhead()
	}
	g.text, err = buffer(g.text, input, limit)
	return nil, err
}

func (g *gcm) Finish([]byte) ([]byte, error) {
	if !g.decrypting {
		return g.aead.Seal(g.text[:0], g.nonce, g.text, g.aad), nil
	}
	if len(g.text) < g.aead.Overhead() {
		return nil, wire.ErrInvalidInputLength.With("the input is shorter than its tag")
	}
	plain, err := g.aead.Open(g.text[:0], g.nonce, g.text, g.aad)
	if err != nil {
		return nil, wire.ErrVerificationFailed
	}
	return plain, nil
}
