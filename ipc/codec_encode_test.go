package ipc

import (
	"flag"
	"fmt"
	"math/big"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"
)

type chain struct{ Next *chain }

func chainOf(length int) (first *chain) {
	for range length {
		first = &chain{first}
	}
	return first
}

func TestWhatCouldNotBeReadBackIsRefusedByName(t *testing.T) {
	type item struct{ Expiry time.Time }
	loop := new(chain)
	loop.Next = loop
	for want, value := range map[string]any{
		"Expiry: cannot encode a time.Time":                                    item{time.Now()},
		"Items[0].Expiry: cannot encode a time.Time":                           struct{ Items []item }{make([]item, 2)},
		"N: cannot encode a big.Int":                                           struct{ N *big.Int }{big.NewInt(42)},
		"A: cannot encode a netip.Addr":                                        struct{ A netip.Addr }{netip.IPv6Loopback()},
		"cannot encode a struct { hidden int }":                                struct{ hidden int }{1},
		"List: cannot encode 70000 elements":                                   struct{ List []uint32 }{make([]uint32, 70000)},
		"Hash: cannot encode a string that is not UTF-8":                       struct{ Hash string }{"\xff"},
		"Ratio: cannot encode a float64":                                       struct{ Ratio float64 }{},
		strings.Repeat("Next.", 6) + "Next: cannot encode more than 16 levels": loop,
	} {
		if _, err := MarshalVersioned(1, value); !strings.HasPrefix(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestTheWriterHasTheReadersLimits(t *testing.T) {
	for _, value := range []any{make([]bool, maxElements), make([]byte, maxElements+1), *chainOf(maxNesting / 2)} {
		data, err := Marshal(value)
		if err != nil {
			t.Fatalf("a %T at the limit: %v", value, err)
		}
		if err := Unmarshal(data, reflect.New(reflect.TypeOf(value)).Interface()); err != nil {
			t.Errorf("a %T at the limit: %v", value, err)
		}
	}
	for _, value := range []any{make([]bool, maxElements+1), chainOf(maxNesting / 2)} {
		if _, err := Marshal(value); err == nil {
			t.Errorf("a %T beyond the limit was encoded", value)
		}
	}
}

// drawValue returns a value of a new type, with at most depth levels.
func drawValue(t *rapid.T, depth int) reflect.Value {
	leaves := []any{
		rapid.Int64().Draw(t, "int"), rapid.Uint8().Draw(t, "byte"), rapid.Bool().Draw(t, "bool"), rapid.String().Draw(t, "text"),
		rapid.SliceOf(rapid.Byte()).Draw(t, "bytes"), [2]byte{1, 2}, time.Second, struct{}{}, chainOf(rapid.IntRange(0, 9).Draw(t, "links")),
		string(rapid.SliceOf(rapid.Byte()).Draw(t, "binary")), time.Unix(1, 0), big.NewInt(7), netip.IPv6Loopback(), 0.5,
	}
	if depth == 0 {
		return reflect.ValueOf(rapid.SampledFrom(leaves).Draw(t, "leaf"))
	}
	inner := drawValue(t, rapid.IntRange(0, depth-1).Draw(t, "depth"))
	switch rapid.SampledFrom([]reflect.Kind{reflect.Pointer, reflect.Slice, reflect.Struct}).Draw(t, "kind") {
	case reflect.Pointer:
		pointer := reflect.New(inner.Type())
		pointer.Elem().Set(inner)
		return pointer
	case reflect.Slice:
		lengths := []int{0, 1, 3}
		if inner.Kind() == reflect.Bool {
			lengths = append(lengths, maxElements, maxElements+1)
		}
		length := rapid.SampledFrom(lengths).Draw(t, "length")
		slice := reflect.MakeSlice(reflect.SliceOf(inner.Type()), length, length)
		if length > 0 {
			slice.Index(length - 1).Set(inner)
		}
		return slice
	}
	second := drawValue(t, 0)
	record := reflect.New(reflect.StructOf([]reflect.StructField{{Name: "A", Type: inner.Type()}, {Name: "B", Type: second.Type()}})).Elem()
	record.Field(0).Set(inner)
	record.Field(1).Set(second)
	return record
}

func TestAValueIsRefusedOrComesBackWhole(t *testing.T) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "2000", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			t.Fatal(err)
		}
	}
	var carried, refused int
	everyField := cmp.Exporter(func(reflect.Type) bool { return true })
	rapid.Check(t, func(t *rapid.T) {
		value := drawValue(t, 5)
		data, err := MarshalVersioned(1, value.Interface())
		if err != nil {
			refused++
			return
		}
		carried++
		back := reflect.New(value.Type())
		if err := UnmarshalVersioned(data, 1, back.Interface()); err != nil {
			t.Fatalf("it cannot be read back: %v", err)
		}
		if diff := cmp.Diff(value.Interface(), back.Elem().Interface(), everyField, cmpopts.EquateEmpty()); diff != "" {
			t.Fatalf("it came back changed:\n%s", diff)
		}
	})
	if carried < 200 || refused < 100 { // -short makes a fifth of the checks
		t.Errorf("%d values were carried, and %d refused", carried, refused)
	}
}
