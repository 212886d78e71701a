package terminal

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestTheLineAppearsAfterASilenceAndMakesWay(t *testing.T) {
	var screen strings.Builder
	m := &Meter{terminal: &screen, label: "swtee key sign", start: time.Now(), lastOutput: time.Now()}
	file, err := os.Create(filepath.Join(t.TempDir(), "file"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	expect := func(when, suffix string) {
		t.Helper()
		if got := screen.String(); !strings.HasSuffix(got, suffix) || suffix == "" && got != "" {
			t.Errorf("%s: got %q, want %q at its end", when, got, suffix)
		}
		screen.Reset()
	}
	m.draw(m.start.Add(silence / 2))
	expect("at first", "")

	if err := file.Truncate(4 << 20); err != nil {
		t.Fatal(err)
	}
	if _, err := io.CopyN(io.Discard, m.Input(file), 1<<20); err != nil {
		t.Fatal(err)
	}
	m.draw(m.start.Add(time.Hour))
	expect("later", "swtee key sign: 1h0m0s, 1 of 4 MiB")

	_, _ = io.WriteString(m.Output(file), "Enter the PIN: ")
	m.draw(m.start.Add(time.Hour))
	expect("during a prompt", erase)
}
