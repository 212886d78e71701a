package algorithm

import (
	"bytes"
	"crypto/cipher"
	"crypto/subtle"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// blocks runs a mode that works on whole blocks.
type blocks struct {
	mode               cipher.BlockMode
	padded, decrypting bool
	pending            []byte
}

func beginECB(r Request, block cipher.Block, padding wire.Padding) (Operation, wire.Params, error) {
	if _, given := wire.TagNonce.Get(r.Params); given {
		return nil, nil, wire.ErrInvalidNonce.With("ECB takes none")
	}
	mode := ecb{block.BlockSize(), block.Encrypt}
	if r.Purpose == wire.PurposeDecrypt {
		mode.crypt = block.Decrypt
	}
	operation, err := newBlocks(r, mode, padding)
	return operation, nil, err
}

func beginCBC(r Request, block cipher.Block, padding wire.Padding) (Operation, wire.Params, error) {
	iv, chosen, err := r.nonce(block.BlockSize())
	if err != nil {
		return nil, nil, err
	}
	newMode := cipher.NewCBCEncrypter
	if r.Purpose == wire.PurposeDecrypt {
		newMode = cipher.NewCBCDecrypter
	}
	operation, err := newBlocks(r, newMode(block, iv), padding)
	return operation, chosen, err
}

func newBlocks(r Request, mode cipher.BlockMode, padding wire.Padding) (Operation, error) {
	if padding != wire.PaddingNone && padding != wire.PaddingPKCS7 {
		return nil, wire.ErrIncompatiblePaddingMode.With("%v is not for block ciphers", padding)
	}
	return &blocks{mode: mode, padded: padding == wire.PaddingPKCS7, decrypting: r.Purpose == wire.PurposeDecrypt}, nil
}

func (b *blocks) Update(input []byte) ([]byte, error) {
	text, size := slices.Concat(b.pending, input), b.mode.BlockSize()
	ready := len(text) - len(text)%size
	if b.padded && b.decrypting && ready == len(text) {
		ready = max(0, ready-size) // this may be the block with the padding
	}
	b.pending = bytes.Clone(text[ready:])
	b.mode.CryptBlocks(text[:ready], text[:ready])
	return text[:ready], nil
}

func (b *blocks) Finish([]byte) ([]byte, error) {
	last, size := b.pending, b.mode.BlockSize()
	if b.padded && !b.decrypting {
		missing := size - len(last)
		last = append(last, bytes.Repeat([]byte{byte(missing)}, missing)...)
	}
	if len(last)%size != 0 || b.padded && len(last) == 0 {
		return nil, wire.ErrInvalidInputLength.With("the input is not a whole number of blocks")
	}
	b.mode.CryptBlocks(last, last)
	if b.padded && b.decrypting {
		return unpad(last)
	}
	return last, nil
}

// unpad removes PKCS #7 padding. Its time does not show which byte was wrong.
func unpad(last []byte) ([]byte, error) {
	count := int(last[len(last)-1])
	good := subtle.ConstantTimeLessOrEq(1, count) & subtle.ConstantTimeLessOrEq(count, len(last))
	for i, b := range last {
		isText := subtle.ConstantTimeLessOrEq(i+count+1, len(last))
		good &= isText | subtle.ConstantTimeByteEq(b, byte(count))
	}
	if good != 1 {
		return nil, wire.ErrInvalidArgument.With("bad padding")
	}
	return last[:len(last)-count], nil
}

type ecb struct {
	size  int
	crypt func(dst, src []byte)
}

func (e ecb) BlockSize() int { return e.size }

func (e ecb) CryptBlocks(dst, src []byte) {
	for i := 0; i < len(src); i += e.size {
		e.crypt(dst[i:], src[i:])
	}
}
