package algorithm

import (
	"bytes"
	"crypto/sha256"
	"math/rand/v2"
	"testing"
)

func TestLargeAndSmallPiecesAreHashedInOrder(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	sizes := []int{0, 1, largeInput - 1, largeInput, 8 * largeInput}
	for range 20 {
		ours, want := &hashing{hash: sha256.New()}, sha256.New()
		for range 6 {
			piece := make([]byte, sizes[rand.New(source).IntN(len(sizes))])
			_, _ = source.Read(piece) // never fails
			want.Write(piece)
			_, err := ours.Update(piece)
			check(t, err)
			clear(piece) // as the bus does
		}
		if got := ours.sum(); !bytes.Equal(got, want.Sum(nil)) {
			t.Fatalf("got %x, want %x", got, want.Sum(nil))
		}
	}
}
