package cbortext

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
)

func TestEncode(t *testing.T) {
	for text, want := range map[string]string{
		`[17, []]`: "821180", ` [0x21,[-1, 010, 18446744073709551615]] `: "82182183200a1bffffffffffffffff",
		`["a\n", h'01 02', h'', '1', '', true, null]`: "8762610a42010240413140f5f6",
		``: "", `[1`: "", `[1,]`: "", `[1 2]`: "", `[] []`: "", `h'1'`: "", `"a`: "", `1.5`: "", strings.Repeat("[", 1e6): "",
	} {
		if got, err := encode(text, nil); hex.EncodeToString(got) != want || (err == nil) != (want != "") {
			t.Errorf("%.40s: got %x, %v; want %s", text, got, err, want)
		}
	}
}

func FuzzEncode(f *testing.F) {
	f.Add(`[0x21, [-1, "é", h'00', 'a', false]]`)
	printer, _ := cbor.DiagOptions{MaxNestedLevels: 100}.DiagMode()
	f.Fuzz(func(t *testing.T, text string) {
		encoded, err := encode(text, nil)
		if err != nil {
			return
		}
		printed, err := printer.Diagnose(encoded)
		if again, _ := encode(printed, nil); err != nil || len(encoded) < 10 && !bytes.Equal(again, encoded) {
			t.Errorf("%q is %x, which prints as %q, %v", text, encoded, printed, err)
		}
	})
}

func TestAMessageReadsTheSameInEachSpelling(t *testing.T) {
	for _, text := range []string{"[1, []]", "\uFEFF820180\r\n", "\x82\x01\x80"} {
		if got, err := ReadMessage(strings.NewReader(text), nil); hex.EncodeToString(got) != "820180" || err != nil {
			t.Errorf("%q: got %x, %v", text, got, err)
		}
	}
}
