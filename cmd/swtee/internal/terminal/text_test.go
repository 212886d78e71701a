package terminal

import "testing"

func TestPrintableEscapesOnlyControls(t *testing.T) {
	if got, want := Printable("pä 🔑\n\x1b[2J"), `pä 🔑\n\x1b[2J`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestOnlyOneIsSingular(t *testing.T) {
	for n, want := range []string{"0 files", "1 file", "2 files"} {
		if got := Plural(n, "file"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
