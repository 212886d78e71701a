package userfile

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

// Any line reads the same in each encoding, and leaves what follows it unread.
func FuzzInputLine(f *testing.F) {
	for _, seed := range []string{"", "1234", " pässwörd 🔑 ", "\u0a0a\u0a00\u000b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = (&Reader{Reader: strings.NewReader(text)}).Line()
		if !utf8.ValidString(text) || strings.ContainsAny(text, "\r\n\uFEFF") || len(text) > MaxLine/4 {
			return
		}
		marked := "\uFEFF" + text + "\r\n" + text + "\n"
		encodings := [][]byte{[]byte(marked), []byte(text + "\n" + text + "\n")}
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			encoded, err := binary.Append(nil, order, utf16.Encode([]rune(marked)))
			if err != nil {
				t.Fatal(err)
			}
			encodings = append(encodings, encoded)
		}
		for _, encoded := range encodings {
			in := &Reader{Reader: bytes.NewReader(append(encoded, "data"...))}
			for range 2 {
				if got, err := in.Line(); err != nil || string(got) != text {
					t.Fatalf("%q: got %q, %v", encoded, got, err)
				}
			}
			if rest, err := io.ReadAll(in); err != nil || string(rest) != "data" {
				t.Errorf("%q: %q is left", encoded, rest)
			}
		}
	})
}

func TestAnEndlessLineIsRefused(t *testing.T) {
	if _, err := (&Reader{Reader: strings.NewReader(strings.Repeat("1", MaxLine+1))}).Line(); !errors.Is(err, ErrLongLine) {
		t.Errorf("got %v", err)
	}
}

func TestAReadEndsWithItsContext(t *testing.T) {
	silent, writer := io.Pipe()
	defer writer.Close()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := io.ReadAll(WithContext(ctx, silent)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
