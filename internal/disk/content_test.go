package disk

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestContentBehavesAsItsBytesWould(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		var c, follower content
		var want []byte
		for range 10 {
			before, wantBefore := c.clone(), bytes.Clone(want)
			offset, data := random.IntN(8*pageSize), bytes.Repeat([]byte{byte(random.IntN(3))}, random.IntN(3*pageSize))
			want = append(want, make([]byte, max(0, offset+len(data)-len(want)))...)
			copy(want[offset:], data)
			c.put(data, offset)
			follower.share(c, offset, offset+len(data))

			from, got := random.IntN(len(want)+1), bytes.Repeat([]byte{9}, 2*pageSize)
			if !bytes.Equal(got[:c.get(got, from)], want[from:min(from+len(got), len(want))]) {
				t.Fatalf("after %d bytes at %d, those from %d are wrong", len(data), offset, from)
			}
			if !bytes.Equal(follower.bytes(), want) || !bytes.Equal(before.bytes(), wantBefore) {
				t.Fatalf("after %d bytes at %d, a copy is wrong", len(data), offset)
			}
		}
	}
}
