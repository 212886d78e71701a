package transport

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestParseSpec(t *testing.T) {
	for text, want := range map[string]Spec{
		"embedded":           {Kind: Embedded},
		"swtpm":              {Kind: Swtpm},
		"unix:/a b/c:d":      {Unix, "/a b/c:d"},
		"unix:s":             {Unix, must(filepath.Abs("s"))(t)},
		"tcp:localhost:2321": {TCP, "localhost:2321"},
		"tcp:[::1]:2321":     {TCP, "[::1]:2321"},
		"device":             {Device, "/dev/tpmrm0"},
		"device:/dev/tpm0":   {Device, "/dev/tpm0"},

		"swtpm:path=/a,b=c":            {Unix, "/a,b=c"},
		"swtpm:host=127.0.0.1,port=99": {TCP, "127.0.0.1:99"},
		"swtpm:port=99":                {TCP, "localhost:99"},
		"mssim":                        {MSSim, "localhost:2321"},
		"mssim:port=99,host=::1":       {MSSim, "[::1]:99"},
	} {
		if got, err := ParseSpec(text); err != nil || got != want {
			t.Errorf("ParseSpec(%q) = %#v, %v; want %#v", text, got, err, want)
		}
	}
	for text, cause := range map[string]string{
		"":                                   "unknown kind",
		"/dev/tpm0":                          "unknown kind",
		"swtpm:x":                            "takes no address",
		"swtpm:path=":                        "path is missing",
		"swtpm:hots=x":                       "no setting",
		"mssim:host=,port=1":                 "not HOST:PORT",
		"mssim:port=0":                       "port",
		"unix":                               "path is missing",
		"device:":                            "path is missing",
		"unix:/a\nb":                         "not printable",
		"unix:/" + strings.Repeat("x", 5000): "longer than",
		"tcp:2321":                           "not HOST:PORT",
		"tcp::2321":                          "not HOST:PORT",
		"tcp:localhost:65536":                "port",
	} {
		_, err := ParseSpec(text)
		wantError(t, err, cause, "tcp:HOST:PORT")
	}
}

func FuzzSpecRoundTrip(f *testing.F) {
	for _, text := range []string{"", "embedded", "unix:a/../b", "tcp:[::1]:080", "device", "mssim:host=::1"} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var first, second Spec
		if first.UnmarshalText(text) != nil {
			return
		}
		check(t, second.UnmarshalText(must(first.MarshalText())(t)))
		if first != second || first.IsZero() != (len(text) == 0) {
			t.Fatalf("%q was read as %#v, then as %#v", text, first, second)
		}
	})
}
