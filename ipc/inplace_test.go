package ipc

import (
	"bytes"
	"context"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"
)

type upload struct{ Content Item }

func (upload) Op() Op[bool] { return Op[bool]{Code: 1, Name: "upload"} }

// randomTree has strings on both sides of each size that parsing in place cares about.
func randomTree(random *rand.Rand, depth int) any {
	switch kind := random.IntN(8); {
	case kind < 3 && depth > 0:
		array := make([]any, []int{0, 1, 2, 3, 23, 24}[random.IntN(6)])
		for i := range array {
			array[i] = randomTree(random, (depth-1)/(1+i/3))
		}
		return array
	case kind == 3:
		return cbor.Tag{Number: []uint64{2, 24, 55799}[random.IntN(3)], Content: make([]byte, 5000)}
	case kind < 6:
		return bytes.Repeat([]byte{byte(random.Uint32())}, []int{0, 300, inlineSize - 3, inlineSize, 1<<16 - 1, 1 << 16}[random.IntN(6)])
	}
	return random.Int64() - random.Int64()
}

func TestParsingInPlaceGivesWhatUnmarshalGives(t *testing.T) {
	mux, random := new(Mux), rand.New(rand.NewPCG(1, 2))
	HandleInPlace(mux, func(context.Context, upload) (bool, error) { return true, nil })
	for range 500 {
		data, err := cbor.Marshal([]any{1, randomTree(random, 3)})
		if err != nil {
			t.Fatal(err)
		}
		damaged := slices.Clone(data)
		damaged[random.IntN(min(len(data), 12))] = byte(random.Uint32())
		for _, data := range [][]byte{data, damaged, data[:len(data)-1], append(data, 0)} {
			var want message[Item]
			wantErr := Unmarshal(data, &want)
			if got, err := mux.parseRequest(data); !reflect.DeepEqual(err, wantErr) || err == nil && !reflect.DeepEqual(got, want) {
				t.Fatalf("the %d bytes that start %.12x differ: %v, not %v", len(data), data, err, wantErr)
			}
		}
	}
}

func TestOnlyAHandlerThatAsksSharesItsRequestsMemory(t *testing.T) {
	content := bytes.Repeat([]byte{7}, 1<<16)
	for shares, handle := range map[bool]func(*Mux, func(context.Context, upload) (bool, error)){false: Handle[upload], true: HandleInPlace[upload]} {
		var kept []byte
		mux := new(Mux)
		handle(mux, func(_ context.Context, r upload) (bool, error) { return true, r.Content.Decode(&kept) })
		request, err := Marshal([]any{1, []any{content}})
		if err != nil {
			t.Fatal(err)
		}
		mux.Reply(t.Context(), request)
		if !bytes.Equal(kept, content) {
			t.Fatalf("the handler got %.12x", kept)
		}
		clear(request)
		if wiped := kept[0] == 0; wiped != shares {
			t.Errorf("in place: %v; wiped with the request: %v", shares, wiped)
		}
	}
}
