package algorithm

import (
	"crypto/cipher"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
)

const (
	gcmNonceSize = 12
	gcmTagSize   = 16
	// maxBuffered limits the text, and also the associated data, of one GCM operation.
	maxBuffered = 16 << 20
)

// gcm streams, although crypto/cipher's GCM takes a message only whole. GCM's
// text is CTR's, so Update answers from a CTR stream. It also keeps the input,
// from which Finish makes or checks the tag.
type gcm struct {
	block            cipher.Block
	aead             cipher.AEAD
	decrypting       bool
	nonce, aad, text []byte

	stream   cipher.Stream // nil until the first Update
	answered int           // how much of text Update has given output for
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
	return &gcm{block: block, aead: aead, decrypting: r.Purpose == wire.PurposeDecrypt, nonce: nonce}, chosen, err
}

func (g *gcm) UpdateAAD(input []byte) (err error) {
	if g.stream != nil {
		return wire.ErrInvalidTag.With("associated data must come before the text")
	}
	g.aad, err = buffer(g.aad, input, maxBuffered)
	return err
}

// trailer is how much of the input's end is not text.
func (g *gcm) trailer() int {
	if g.decrypting {
		return g.aead.Overhead()
	}
	return 0
}

func (g *gcm) Hold(input []byte) (err error) {
	g.text, err = buffer(g.text, input, maxBuffered+g.trailer())
	return err
}

func (g *gcm) Update(input []byte) ([]byte, error) {
	if err := g.Hold(input); err != nil {
		return nil, err
	}
	if g.stream == nil {
		// Block 1 masks the tag. Within maxBuffered, no count carries into the nonce.
		g.stream = cipher.NewCTR(g.block, slices.Concat(g.nonce, []byte{0, 0, 0, 2}))
	}
	ready := g.text[g.answered:max(g.answered, len(g.text)-g.trailer())]
	output := make([]byte, len(ready))
	g.stream.XORKeyStream(output, ready)
	g.answered += len(ready)
	return output, nil
}

func (g *gcm) Finish([]byte) ([]byte, error) {
	if !g.decrypting {
		return g.aead.Seal(g.text[:0], g.nonce, g.text, g.aad)[g.answered:], nil
	}
	if len(g.text) < g.trailer() {
		return nil, wire.ErrInvalidInputLength.With("the input is shorter than its tag")
	}
	plain, err := g.aead.Open(g.text[:0], g.nonce, g.text, g.aad)
	if err != nil {
		return nil, wire.ErrVerificationFailed
	}
	return plain[g.answered:], nil
}
