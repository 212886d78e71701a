package ipc

import (
	"bytes"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
)

// randomTree has numbers and lengths on both sides of each change of head.
func randomTree(random *rand.Rand, depth int) any {
	edges := []uint64{0, 24, 1 << 8, 1 << 16, 1 << 32, 1 << 63}
	near := func(edges []uint64) uint64 { return max(1, edges[random.IntN(len(edges))]) - random.Uint64N(2) }
	switch kind := random.IntN(8); {
	case kind == 0:
		return near(edges)
	case kind == 1:
		return -1 - int64(min(near(edges), math.MaxInt64))
	case kind == 2:
		return bytes.Repeat([]byte{byte(random.Uint32())}, int(near(edges[:4])))
	case kind == 3:
		return strings.Repeat("é", int(near(edges[:3])))
	case kind == 4 || depth == 0:
		return random.IntN(2) == 0
	}
	array := make([]any, near([]uint64{1, 3, 24}))
	for i := range array {
		array[i] = randomTree(random, (depth-1)/(1+i))
	}
	return array
}

// agreeWithLibrary reports whether data is plain.
func agreeWithLibrary(t *testing.T, data []byte) bool {
	item, plain := parsePlain(data, bytes.Clone)
	if !plain {
		return false
	}
	var want any
	if err := decoder().Unmarshal(data, &want); err != nil || !reflect.DeepEqual(item.tree, want) {
		t.Fatalf("the library reads the %d bytes that start %.24x otherwise: %v", len(data), data, err)
	}
	return true
}

func TestTheCodecAgreesWithAnIndependentOne(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		tree := randomTree(random, 4)
		data, err := Marshal(tree)
		want, wantErr := cbor.Marshal(tree)
		if err != nil || wantErr != nil || !bytes.Equal(data, want) {
			t.Fatalf("got %.24x, %v; want %.24x, %v", data, err, want, wantErr)
		}
		if !agreeWithLibrary(t, data) {
			t.Fatalf("%.24x is not taken for plain", data)
		}
		damaged := slices.Clone(data)
		damaged[random.IntN(min(len(data), 12))] = byte(random.Uint32())
		for _, data := range [][]byte{damaged, data[:len(data)-1], append(data, 0)} {
			agreeWithLibrary(t, data)
		}
	}
}

func TestFalseLengthsClaimNoMemory(t *testing.T) {
	nested := append(bytes.Repeat([]byte{0x99, 0xFF, 0xFF}, maxNesting), make([]byte, math.MaxUint16)...)
	if allocations := testing.AllocsPerRun(1, func() { parsePlain(nested, bytes.Clone) }); allocations > 2 {
		t.Errorf("%v arrays were made for the bytes of one", allocations)
	}
}

func FuzzParsePlain(f *testing.F) {
	for _, depth := range []int{maxNesting, maxNesting + 1} {
		f.Add(append(bytes.Repeat([]byte{0x81}, depth), 0))
	}
	f.Add(append([]byte{0x9A, 0, 1, 0, 1}, make([]byte, maxElements+1)...))
	f.Add([]byte("\x84\x3B\x80\x00\x00\x00\x00\x00\x00\x00\x61\xFF\xF8\x14\x5F\xFF"))
	f.Fuzz(func(t *testing.T, data []byte) { agreeWithLibrary(t, data) })
}
