package algorithm

import (
	"crypto/cipher"

	"github.com/swtee/swtee/apps/keymint/wire"
)

type ctr struct{ cipher.Stream }

func beginCTR(r Request, block cipher.Block, padding wire.Padding) (Operation, wire.Params, error) {
	if padding != wire.PaddingNone {
		return nil, nil, wire.ErrIncompatiblePaddingMode.With("CTR takes no padding")
	}
	counter, chosen, err := r.nonce(block.BlockSize())
	if err != nil {
		return nil, nil, err
	}
	return ctr{cipher.NewCTR(block, counter)}, chosen, nil
}

func (c ctr) Update(input []byte) ([]byte, error) {
	output := make([]byte, len(input))
	c.XORKeyStream(output, input)
	return output, nil
}

func (ctr) Finish([]byte) ([]byte, error) { return nil, nil }
