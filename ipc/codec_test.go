package ipc

import (
	"bytes"
	"encoding/hex"
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

type sample struct {
	Small  int8
	Large  uint64
	Option *[]byte
	Fixed  [2]byte
	List   []string
	Flag   bool
}

const sampleHex = "86" + "20" + "1bffffffffffffffff" + "8140" + "420102" + "816161" + "f5"

func TestMarshal(t *testing.T) {
	for want, value := range map[string]any{
		sampleHex:            sample{-1, 1<<64 - 1, &[]byte{}, [2]byte{1, 2}, []string{"a"}, true},
		"8600008042000080f4": sample{},
		"40":                 []byte(nil),
		"80":                 struct{}{},
		"8102":               struct{ hidden, Shown int }{1, 2},
	} {
		if got, err := Marshal(value); err != nil || hex.EncodeToString(got) != want {
			t.Errorf("%+v: got %x, %v; want %s", value, got, err, want)
		}
	}
	if _, err := Marshal(map[int]int{}); err == nil {
		t.Error("a map was encoded")
	}
}

func TestUnmarshalTakesOnlyTheExactShape(t *testing.T) {
	for name, c := range map[string]struct {
		from, to string
		accepted bool
	}{
		"over-long integer":   {"8620", "86390000", true},
		"bignum that fits":    {"8620", "86c24105", true},
		"indefinite list":     {"816161", "9f6161ff", true},
		"integer overflow":    {"8620", "861880", false},
		"negative unsigned":   {"1bffffffffffffffff", "20", false},
		"null for an option":  {"8140", "f6", false},
		"two in an option":    {"8140", "824040", false},
		"array for bytes":     {"8140", "818101", false},
		"short fixed bytes":   {"420102", "4101", false},
		"bytes for text":      {"816161", "814161", false},
		"integer for a bool":  {"f5", "01", false},
		"a field missing":     {"8620", "85", false},
		"a trailing byte":     {"f5", "f500", false},
		"a huge array length": {"816161", "9b7fffffffffffffff", false},
	} {
		data, _ := hex.DecodeString(strings.Replace(sampleHex, c.from, c.to, 1))
		if err := Unmarshal(data, new(sample)); (err == nil) != c.accepted || err != nil && !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestNestingStopsAtSixteen(t *testing.T) {
	for depth, accepted := range map[int]bool{16: true, 17: false} {
		if err := Unmarshal(append(bytes.Repeat([]byte{0x81}, depth), 0), new(Item)); (err == nil) != accepted {
			t.Errorf("depth %d: %v", depth, err)
		}
	}
}

func TestOnlyOurOwnDialectToleratesALongerReply(t *testing.T) {
	const longer = "\x82\x00\x82\x01\x82\x07\x08"
	for _, dialect := range []Dialect{{}, {Refuse: func(error) Refusal { return Refusal{} }}} {
		body, err := NewClient(nil, dialect).unwrap([]byte(longer), 1)
		if err = errors.Join(err, body.Decode(new(struct{ Known int }))); (err == nil) != dialect.native() {
			t.Errorf("native %v: %v", dialect.native(), err)
		}
	}
}

func TestANewerStoredValueIsRefused(t *testing.T) {
	data, _ := MarshalVersioned(2, "text")
	if err := UnmarshalVersioned(data, 1, new(int)); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("got %v", err)
	}
}

func FuzzUnmarshal(f *testing.F) {
	seed, _ := hex.DecodeString(sampleHex)
	f.Add(seed)
	seed, _ = Marshal(note{Kind: noteDial, Port: "p", Err: ErrBusy})
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, pair := range [][2]any{{new(sample), new(sample)}, {new(note), new(note)}} {
			if Unmarshal(data, pair[0]) != nil {
				continue
			}
			again, err := Marshal(reflect.ValueOf(pair[0]).Elem().Interface())
			if err = errors.Join(err, Unmarshal(again, pair[1])); err != nil || !reflect.DeepEqual(pair[0], pair[1]) {
				t.Errorf("%x came back as %x, %v", data, again, err)
			}
		}
	})
}

func FuzzFraming(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x01a\x00\x00\x00\x00\x00\x00\x10\x00b"))
	f.Fuzz(func(t *testing.T, data []byte) {
		data = data[:min(len(data), 1<<15)]
		pair, err := socketPair(unix.SOCK_STREAM)
		if err != nil {
			t.Fatal(err)
		}
		conn := newConn(os.NewFile(uintptr(pair[0]), "fuzz"))
		defer conn.Close()
		_, _ = unix.Write(pair[1], data)
		closeFD(pair[1])
		for {
			message, err := conn.read()
			if err != nil {
				return
			}
			var found bool
			if data, found = bytes.CutPrefix(data, frame(message)); !found {
				t.Fatalf("read %x, which was not sent", message)
			}
		}
	})
}

func FuzzUUID(f *testing.F) {
	f.Add("38BA0CDC-df0e-11e4-9869-233fb6ae4795")
	f.Fuzz(func(t *testing.T, text string) {
		var id UUID
		if id.UnmarshalText([]byte(text)) == nil && id.String() != strings.ToLower(text) {
			t.Errorf("%q was read as %v", text, id)
		}
	})
}
