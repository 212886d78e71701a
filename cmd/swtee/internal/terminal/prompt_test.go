package terminal

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/internal/userfile"
)

func piped(text string) Prompter {
	return Prompter{In: &userfile.Reader{Reader: strings.NewReader(text)}, Out: io.Discard}
}

func TestAPipeGivesEachCredentialOnceOnItsOwnLine(t *testing.T) {
	p := piped("1234\r\n pass word \n")
	if got, err := p.NewSecret(t.Context(), "PIN"); string(got) != "1234" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	if got, err := p.Secret(t.Context(), "password"); string(got) != " pass word " || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAMissingOrLongCredentialIsAMistake(t *testing.T) {
	for text, want := range map[string]string{
		"":                                      "ended before the PIN",
		strings.Repeat("1", maxCredential+1):    "longer than 1024 bytes",
		strings.Repeat("1", userfile.MaxLine+1): "longer than 1024 bytes",
	} {
		if _, err := piped(text).Secret(t.Context(), "PIN"); !usage.Is(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%d bytes: got %v, want %q", len(text), err, want)
		}
	}
}

func TestOnlyYesConfirms(t *testing.T) {
	for answer, want := range map[string]bool{"y\n": true, " YES \n": true, "": false, "\n": false, "yes please\n": false} {
		if err := piped(answer).Confirm(t.Context(), "Erase?"); (err == nil) != want {
			t.Errorf("%q: got %v", answer, err)
		}
	}
}

func TestAnOwnerPasswordIsReadInEachWayThatItMayHaveBeenSet(t *testing.T) {
	for saved, want := range map[string][]string{
		"pw":                              {"pw"},
		"pw\n":                            {"pw", "pw\n"},
		"hex:00Ff0a\r\n":                  {"\x00\xff\n", "hex:00Ff0a", "hex:00Ff0a\r\n"},
		"hex:not":                         {"hex:not"},
		"str:hex:00":                      {"hex:00", "str:hex:00"},
		"\x01\n\x00\xfe":                  {"\x01\n\x00\xfe"},
		"hex:" + strings.Repeat("61", 64): {strings.Repeat("a", 64)},
		"two\nlines\n":                    nil,
		"\n":                              nil,
		strings.Repeat("a", 65):           nil,
	} {
		got, err := parseOwnerPassword([]byte(saved))
		if fmt.Sprintf("%q", got) != fmt.Sprintf("%q", want) || (err != nil) != (want == nil) {
			t.Errorf("%q was read as %q, %v; want %q", saved, got, err, want)
		}
	}
}

func FuzzParseOwnerPassword(f *testing.F) {
	for _, saved := range []string{"p w", "p w\n", "\uFEFFp w\r\n", "\xFF\xFEp\x00 \x00w\x00\r\x00\n\x00", "\xFE\xFF\x00p\x00 \x00w"} {
		if got, err := parseOwnerPassword([]byte(saved)); err != nil || string(got[0]) != "p w" {
			f.Errorf("%q was read as %q, %v", saved, got, err)
		}
		f.Add([]byte(saved))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		readings, _ := parseOwnerPassword(data)
		for _, got := range readings {
			if len(got) == 0 || len(got) > maxOwnerPassword {
				t.Errorf("accepted %q", got)
			}
		}
	})
}
