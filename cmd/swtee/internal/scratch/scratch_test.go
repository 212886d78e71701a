package scratch

import (
	"os"
	"path/filepath"
	"testing"
)

func mustMake(t *testing.T, parent string) *Dir {
	t.Helper()
	dir, err := Make(parent)
	if err != nil {
		t.Fatal(err)
	}
	dir.sweeping.Wait()
	return dir
}

func TestASweepRemovesOnlyWhatADeadCommandLeft(t *testing.T) {
	parent := t.TempDir()
	living, dead, foreign := mustMake(t, parent), mustMake(t, parent), filepath.Join(parent, "swtee123")
	if err := os.Mkdir(foreign, 0o700); err != nil {
		t.Fatal(err)
	}
	dead.mark.Close()
	next := mustMake(t, parent)
	for path, want := range map[string]bool{living.Path: true, dead.Path: false, foreign: true} {
		if _, err := os.Stat(path); (err == nil) != want {
			t.Errorf("%s: %v", path, err)
		}
	}
	for _, dir := range []*Dir{living, dead, next} {
		if err := dir.Remove(); err != nil {
			t.Error(err)
		}
	}
	if left, _ := os.ReadDir(parent); len(left) != 1 {
		t.Errorf("%v is left", left)
	}
}
