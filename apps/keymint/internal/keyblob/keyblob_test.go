package keyblob

import (
	"bytes"
	"encoding/hex"
	"errors"
	"slices"
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
)

func sample(t testing.TB) (Key, Binding, []byte) {
	key := Key{wire.Params{wire.TagKeySize.Of(128)}, []byte("sixteen byte key")}
	binding := Binding{
		DeviceKey: [32]byte{1}, FactoryResetSecret: [32]byte{2}, BootKey: []byte("boot"), Locked: true,
		ApplicationID: []byte("ab"), ApplicationData: []byte("c"), SlotSecret: []byte("slot"),
	}
	blob, err := Seal(ID{3}, key, binding)
	if err != nil {
		t.Fatal(err)
	}
	return key, binding, blob
}

// Users keep blobs, so this one must open for good.
func TestFormatIsStable(t *testing.T) {
	const stored = "01010300000000000000000000000000000000000000000000000000000000000000" +
		"a4d96b23207a84675a694d835f376cd24cdb4a93a1b09a12b5ed0a238ac08ff0e0d65e9e10cad33a870d97"
	want, binding, _ := sample(t)
	blob, _ := hex.DecodeString(stored)
	got, err := Open(blob, binding)
	if err != nil || !slices.Equal(got.Params, want.Params) || !bytes.Equal(got.Material, want.Material) {
		t.Errorf("got %v, %v", got, err)
	}
	if header, err := ParseHeader(blob); err != nil || header != (Header{ID{3}, true}) {
		t.Errorf("got %v, %v", header, err)
	}
}

func TestBlobNeedsItsWholeBinding(t *testing.T) {
	for name, change := range map[string]func(*Binding){
		"device":        func(b *Binding) { b.DeviceKey[31]++ },
		"factory reset": func(b *Binding) { b.FactoryResetSecret[31]++ },
		"boot key":      func(b *Binding) { b.BootKey = nil },
		"lock":          func(b *Binding) { b.Locked = false },
		"boot state":    func(b *Binding) { b.BootState = wire.BootUnverified },
		"ID":            func(b *Binding) { b.ApplicationID = nil },
		"data":          func(b *Binding) { b.ApplicationData = nil },
		"boundary":      func(b *Binding) { b.ApplicationID, b.ApplicationData = []byte("a"), []byte("bc") },
		"slot":          func(b *Binding) { b.SlotSecret = nil },
	} {
		_, binding, blob := sample(t)
		change(&binding)
		if _, err := Open(blob, binding); !errors.Is(err, wire.ErrInvalidKeyBlob) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestNoBitOfABlobCanChange(t *testing.T) {
	_, binding, blob := sample(t)
	for bit := range 8 * len(blob) {
		flipped := bytes.Clone(blob)
		flipped[bit/8] ^= 1 << (bit % 8)
		for _, altered := range [][]byte{flipped, blob[:bit/8]} {
			if _, err := Open(altered, binding); !errors.Is(err, wire.ErrInvalidKeyBlob) {
				t.Fatalf("bit %d: %v", bit, err)
			}
		}
	}
}

func FuzzOpen(f *testing.F) {
	_, binding, blob := sample(f)
	f.Add(blob)
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := Open(data, binding); (err == nil) != bytes.Equal(data, blob) {
			t.Errorf("%x: %v", data, err)
		}
	})
}
