package disk

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestContentBehavesAsItsBytesWould(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var c content
	var want []byte
	for range 5000 {
		offset, data := random.IntN(40), bytes.Repeat([]byte{byte(random.IntN(2))}, random.IntN(10))
		if random.IntN(4) == 0 {
			want = want[:min(offset, len(want))]
			c.truncate(len(want))
		} else {
			want = append(want, make([]byte, max(0, offset+len(data)-len(want)))...)
			copy(want[offset:], data)
			c.put(data, offset)
		}
		from := random.IntN(len(want) + 1)
		wantPart, got := want[from:min(from+8, len(want))], []byte("whatever")
		if got = got[:c.get(got, from)]; !bytes.Equal(got, wantPart) || !bytes.Equal(c.part(from, from+8).bytes(), wantPart) {
			t.Fatalf("%+v has %v at %d, and should be %v", c, got, from, want)
		}
	}
}
