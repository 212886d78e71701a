package algorithm

import (
	"bytes"
	"io"
	"slices"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

// A secretCheck vets the parameters of a symmetric key, and returns its size in bytes.
type secretCheck func(wire.Params) (keySize int, err error)

func generateSecret(check secretCheck) func(wire.Params, io.Reader) ([]byte, error) {
	return func(params wire.Params, random io.Reader) ([]byte, error) {
		size, err := check(params)
		if err != nil {
			return nil, err
		}
		return randomBytes(random, size)
	}
}

// importSecret takes the number of bits in each byte that count towards KEY_SIZE.
func importSecret(check secretCheck, bitsPerByte int) func(wire.Params, wire.KeyFormat, []byte) (keyblob.Key, error) {
	return func(params wire.Params, format wire.KeyFormat, data []byte) (none keyblob.Key, _ error) {
		if format != wire.FormatRaw {
			return none, wire.ErrUnsupportedKeyFormat.With("a symmetric key is imported as RAW, not %v", format)
		}
		size := wire.TagKeySize.Of(uint32(bitsPerByte * len(data)))
		if _, err := check(append(wire.Params{size}, params...)); err != nil { // the first size counts
			return none, err
		}
		params, err := imply(params, size)
		if err != nil {
			return none, err
		}
		return keyblob.Key{Params: params, Material: bytes.Clone(data)}, nil
	}
}

// imply adds what a key's material says about it, unless the caller said otherwise.
func imply(params wire.Params, facts ...wire.Param) (wire.Params, error) {
	for _, fact := range facts {
		switch i := slices.IndexFunc(params, func(p wire.Param) bool { return p.Tag() == fact.Tag() }); {
		case i < 0:
			params = append(slices.Clip(params), fact)
		case params[i] != fact:
			return nil, wire.ErrImportParameterMismatch.With("the key has %v, not %v", fact, params[i])
		}
	}
	return params, nil
}
