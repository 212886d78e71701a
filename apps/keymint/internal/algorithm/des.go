package algorithm

import (
	"crypto/des"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// A DES key has seven bits in each byte. The eighth is parity, which is ignored.
const desBitsPerByte = 7

var desModes = map[wire.BlockMode]modeFunc{wire.BlockModeECB: beginECB, wire.BlockModeCBC: beginCBC}

func checkTripleDES(params wire.Params) (keySize int, err error) {
	bits, _ := wire.TagKeySize.Get(params)
	if bits != 168 {
		return 0, wire.ErrUnsupportedKeySize.With("a 3DES key has 168 bits, not %d", bits)
	}
	return int(bits / desBitsPerByte), nil
}

func beginTripleDES(r Request) (Operation, wire.Params, error) {
	block, err := des.NewTripleDESCipher(r.Key.Material)
	if err != nil {
		return nil, nil, err
	}
	return beginCipher(r, block, desModes)
}
