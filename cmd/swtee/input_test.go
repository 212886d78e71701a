package main

import (
	"bytes"
	endian "encoding/binary"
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
		_, _ = (&input{Reader: strings.NewReader(text)}).line()
		if !utf8.ValidString(text) || strings.ContainsAny(text, "\r\n\uFEFF") || len(text) > maxCredential {
			return
		}
		marked := "\uFEFF" + text + "\r\n" + text + "\n"
		encodings := [][]byte{[]byte(marked), []byte(text + "\n" + text + "\n")}
		for _, order := range []endian.ByteOrder{endian.LittleEndian, endian.BigEndian} {
			encodings = append(encodings, must(endian.Append(nil, order, utf16.Encode([]rune(marked))))(t))
		}
		for _, encoded := range encodings {
			in := &input{Reader: bytes.NewReader(append(encoded, "data"...))}
			for range 2 {
				if got, err := in.line(); err != nil || string(got) != text {
					t.Fatalf("%q: got %q, %v", encoded, got, err)
				}
			}
			if rest := must(io.ReadAll(in))(t); string(rest) != "data" {
				t.Errorf("%q: %q is left", encoded, rest)
			}
		}
	})
}

func TestAnEndlessLineIsRefused(t *testing.T) {
	if _, err := (&input{Reader: strings.NewReader(strings.Repeat("1", maxLine+1))}).line(); !errors.Is(err, errLongLine) {
		t.Errorf("got %v", err)
	}
}
