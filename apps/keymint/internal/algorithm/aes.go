package algorithm

import (
	"crypto/aes"
	"crypto/cipher"

	"github.com/swtee/swtee/apps/keymint/wire"
)

type modeFunc func(Request, cipher.Block, wire.Padding) (Operation, wire.Params, error)

var aesModes = map[wire.BlockMode]modeFunc{
	wire.BlockModeECB: beginECB,
	wire.BlockModeCBC: beginCBC,
	wire.BlockModeCTR: beginCTR,
	wire.BlockModeGCM: beginGCM,
}

func checkAES(params wire.Params) (keySize int, err error) {
	bits, _ := wire.TagKeySize.Get(params)
	if bits != 128 && bits != 192 && bits != 256 {
		return 0, wire.ErrUnsupportedKeySize.With("an AES key has 128, 192 or 256 bits, not %d", bits)
	}
	if wire.TagBlockMode.Has(params, wire.BlockModeGCM) {
		err = checkMinMACLength(params, 96, 128)
	}
	return int(bits / 8), err
}

func beginAES(r Request) (Operation, wire.Params, error) {
	block, err := aes.NewCipher(r.Key.Material)
	if err != nil {
		return nil, nil, err
	}
	return beginCipher(r, block, aesModes)
}

func beginCipher(r Request, block cipher.Block, modes map[wire.BlockMode]modeFunc) (Operation, wire.Params, error) {
	if err := r.refuse(wire.Tag(wire.TagDigest), wire.Tag(wire.TagRSAOAEPMGFDigest)); err != nil {
		return nil, nil, err
	}
	mode, err := r.blockMode()
	if err != nil {
		return nil, nil, err
	}
	begin, ok := modes[mode]
	if !ok {
		return nil, nil, wire.ErrUnsupportedBlockMode.With("%v", mode)
	}
	padding, err := r.padding()
	if err != nil {
		return nil, nil, err
	}
	return begin(r, block, padding)
}
