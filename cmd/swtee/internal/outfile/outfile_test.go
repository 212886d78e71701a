package outfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func writes(text string, result error) func(io.Writer) error {
	return func(w io.Writer) error {
		fmt.Fprint(w, text)
		return result
	}
}

func wantFile(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); string(got) != want || err != nil {
		t.Errorf("the file holds %q (%v), want %q", got, err, want)
	}
}

func TestAFileIsReplacedWholeOrNotAtAll(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	if err := Replace(path, Private, writes("old", nil)); err != nil {
		t.Fatal(err)
	}
	if err := Replace(path, Shared, writes("half", io.ErrShortWrite)); !errors.Is(err, io.ErrShortWrite) {
		t.Errorf("got %v", err)
	}
	wantFile(t, path, "old")
	if entries, _ := os.ReadDir(dir); len(entries) != 1 {
		t.Errorf("the directory holds %v", entries)
	}

	link := filepath.Join(dir, "link")
	if err := errors.Join(os.Symlink(path, link), Replace(link, Shared, writes("new", nil))); err != nil {
		t.Fatal(err)
	}
	wantFile(t, path, "new")
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != Private {
		t.Errorf("the permissions were not kept: %v, %v", info, err)
	}
}

func TestABadPathIsReportedBeforeAnyWork(t *testing.T) {
	dir := t.TempDir()
	readOnly := filepath.Join(dir, "read-only")
	if err := os.WriteFile(readOnly, nil, 0o400); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{"", dir, readOnly, filepath.Join(dir, "absent", "file")} {
		err := Replace(path, Shared, func(io.Writer) error {
			t.Errorf("%q: fill ran", path)
			return nil
		})
		if err == nil {
			t.Errorf("%q was written", path)
		}
	}
}

func TestSpoolHoldsBackAFailure(t *testing.T) {
	var out strings.Builder
	if err := Spool(&out, writes("half", io.ErrShortWrite)); err == nil || out.Len() > 0 {
		t.Errorf("got %q, %v", &out, err)
	}
}

func TestWhatIsBeingWrittenHasNoName(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	for _, text := range []string{"new", "replacement"} {
		before, _ := os.ReadDir(dir)
		err := Replace(path, Private, func(w io.Writer) error {
			fmt.Fprint(w, text)
			during, err := os.ReadDir(dir)
			if len(during) != len(before) {
				t.Errorf("a command killed now would leave %v", during)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
		wantFile(t, path, text)
	}
}
