package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestOverwritingShrinksAFileAndMakesNone(t *testing.T) {
	dir := Dir(t.TempDir())
	if err := dir.Overwrite("file", 1, "short"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("without a file: %v", err)
	}
	var got string
	err := errors.Join(Save(dir, "file", 1, "a longer value"), dir.Overwrite("file", 1, "short"), Load(dir, "file", 1, &got))
	if err != nil || got != "short" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAPinnedDirectoryIsNeverAnotherOfItsName(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state")
	if err := os.Mkdir(path, 0o700); err != nil {
		t.Fatal(err)
	}
	dir, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer dir.Close()
	if err := errors.Join(os.Remove(path), os.Mkdir(path, 0o700)); err != nil {
		t.Fatal(err)
	}
	for _, err := range []error{WriteFile(Pinned(dir), "file", nil), MakeDir(Pinned(dir), "folder")} {
		if !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), path) {
			t.Errorf("got %v", err)
		}
	}
	if names, _ := Dir(path).List("."); names != nil {
		t.Errorf("the new directory has %q", names)
	}
}
