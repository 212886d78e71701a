package ipc

import "sync"

// buffers lend out the memory for messages on their way. A stream of large ones would
// otherwise cost more in page faults and garbage collection than it does to move.
// The collector frees those that lie unused. The zero buffers are ready for use.
type buffers struct{ pool sync.Pool }

// borrow returns an empty message, with whatever room an earlier one had.
func (b *buffers) borrow() []byte {
	if kept, ok := b.pool.Get().(*[]byte); ok {
		return (*kept)[:0]
	}
	return nil
}

// borrowSized returns a message of that size, with hardly more room. A client that
// is slow to fill it then holds no more memory than it was granted.
func (b *buffers) borrowSized(size int) []byte {
	if kept := b.borrow(); size <= cap(kept) && cap(kept) <= size+size/8 {
		return kept[:size]
	}
	return make([]byte, size)
}

// giveBack wipes a message, since it may hold a password, and keeps its memory.
func (b *buffers) giveBack(message []byte) {
	clear(message)
	b.pool.Put(&message)
}
