package settings

import (
	"strings"
	"testing"
)

func TestAQuotaIsReadAsPeopleWriteIt(t *testing.T) {
	const head = "[[app]]\npath = 'a'\nuuid = '5b0c7a1e-3f44-4d0b-9c2e-81d6a7f09b53'\nstorage = "
	for value, want := range map[string]int64{
		`4096`: 4096, `"4096"`: 4096, `"64KiB"`: 65536, `" 64 kib "`: 65536, `"2M"`: 2 << 20, `"1 GB"`: 1e9,
		`0`: 0, `-1`: 0, `"1.5MiB"`: 0, `"MiB"`: 0, `"4 bk"`: 0, `"2000GiB"`: 0, `true`: 0,
	} {
		root, err := parse("file", []byte(head+value))
		if err != nil {
			t.Fatal(err)
		}
		got, err := root.settings(Settings{}).Apps[0].Storage, root.doc.finish()
		if got != want || (want == 0) != (err != nil && strings.Contains(err.Error(), "line 4: app.1.storage")) {
			t.Errorf("%s: got %d, %v; want %d", value, got, err, want)
		}
	}
}
