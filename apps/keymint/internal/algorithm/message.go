package algorithm

import (
	"crypto"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// whole is an operation that needs all of its input before it can do anything.
type whole struct {
	limit int
	// truncate drops input beyond the limit, which is otherwise an error.
	truncate bool
	finish   func(input []byte) ([]byte, error)

	input []byte
}

func (w *whole) Update(input []byte) (_ []byte, err error) {
	if w.truncate {
		input = input[:min(len(input), w.limit-len(w.input))]
	}
	w.input, err = buffer(w.input, input, w.limit)
	return nil, err
}

func (w *whole) Finish([]byte) ([]byte, error) { return w.finish(w.input) }

func buffer(held, input []byte, limit int) ([]byte, error) {
	if len(held)+len(input) > limit {
		return nil, wire.ErrInvalidInputLength.With("this operation takes at most %d bytes", limit)
	}
	return append(held, input...), nil
}

// digestSigner is an operation that signs the digest of its input.
type digestSigner struct {
	*hashing
	sign func(digest []byte) ([]byte, error)
}

func signDigest(hash crypto.Hash, sign func(digest []byte) ([]byte, error)) Operation {
	return digestSigner{&hashing{hash: hash.New()}, sign}
}

func (s digestSigner) Finish([]byte) ([]byte, error) { return s.sign(s.sum()) }
