package algorithm

import (
	"hash"
	"sync"
)

// largeInput takes longer to hash than a call takes to arrive.
const largeInput = 32 << 10

// hashing is the first half of an operation that hashes its input. A large piece is
// hashed after Update has returned, while the caller is already sending the next.
type hashing struct {
	hash    hash.Hash
	piece   []byte // what pending hashes
	pending sync.WaitGroup
}

func (h *hashing) Update(input []byte) ([]byte, error) {
	h.pending.Wait()
	if len(input) < largeInput {
		h.hash.Write(input)
	} else {
		h.piece = append(h.piece[:0], input...)
		h.pending.Go(func() { h.hash.Write(h.piece) })
	}
	return nil, nil
}

func (h *hashing) sum() []byte {
	h.pending.Wait()
	return h.hash.Sum(nil)
}
