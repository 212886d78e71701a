package statedir

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/swtee/swtee/internal/disk"
)

// crowd returns the files of a device that has more than are synced one by one. Some
// are the same for every letter.
func crowd(letter string) map[string]string {
	files := map[string]string{ImageFile: strings.Repeat(letter, 100), HostDir + "/keys/only-" + letter: letter}
	for n := range fewFiles + 4 {
		files[fmt.Sprint(HostDir, "/keys/", n)] = strings.Repeat(letter, 10+n)
	}
	files[HostDir+"/keys/same"], files[HostDir+"/keys/same-empty"] = "the same", ""
	return files
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func install(t *testing.T, fsys disk.FS, files map[string]string) {
	check(t, errors.Join(disk.Delete(fsys, HostDir), disk.MakeDir(fsys, HostDir), disk.MakeDir(fsys, HostDir+"/keys")))
	for name, content := range files {
		check(t, disk.WriteFile(fsys, name, []byte(content)))
	}
}

func installed(t *testing.T, fsys disk.FS) map[string]string {
	names, err := fsys.List(HostDir + "/keys")
	check(t, err)
	for i := range names {
		names[i] = path.Join(HostDir, "keys", names[i])
	}
	files := map[string]string{}
	for _, name := range append(names, ImageFile) {
		content, err := disk.ReadFile(fsys, name)
		check(t, err)
		files[name] = string(content)
	}
	return files
}

func restore(s Snapshot) error {
	if err := s.StageRestore(); err != nil {
		return err
	}
	if err := s.BeginRestore(); err != nil {
		return err
	}
	return s.FinishRestore()
}

// cutEachStep cuts the power at each step of do, and once after its last. The device
// has the files of "b", and a snapshot of those of "a".
func cutEachStep(t *testing.T, do func(Snapshot) error, judge func(step int, s Snapshot, acknowledged bool)) {
	start, chance := new(disk.Memory), rand.New(rand.NewPCG(1, 2))
	install(t, start, crowd("a"))
	check(t, Snapshot{start, "s"}.Take())
	install(t, start, crowd("b"))
	for step, finished := 1, false; !finished; step++ {
		fsys := start.Restart(nil)
		fsys.CutAt(step)
		finished = do(Snapshot{fsys, "s"}) == nil
		judge(step, Snapshot{fsys.Restart(chance), "s"}, finished)
	}
}

func TestASnapshotOfManyFilesIsWholeAfterAPowerCut(t *testing.T) {
	cutEachStep(t, Snapshot.Take, func(step int, s Snapshot, acknowledged bool) {
		if err := restore(s); err != nil {
			t.Fatalf("cut at step %d: %v", step, err)
		}
		if got := installed(t, s.fsys); !maps.Equal(got, crowd("b")) && (acknowledged || !maps.Equal(got, crowd("a"))) {
			t.Fatalf("cut at step %d: it holds %q", step, got)
		}
	})
}

func TestARestoreOfManyFilesIsWholeAfterAPowerCut(t *testing.T) {
	cutEachStep(t, restore, func(step int, s Snapshot, acknowledged bool) {
		pending, err := PendingRestore(s.fsys)
		check(t, err)
		if pending != "" {
			check(t, s.FinishRestore())
		}
		if got := installed(t, s.fsys); !maps.Equal(got, crowd("a")) && (acknowledged || !maps.Equal(got, crowd("b"))) {
			t.Fatalf("cut at step %d: the device has %q", step, got)
		}
	})
}

func TestARestoreUndoesEveryKindOfChangeOnARealDisk(t *testing.T) {
	dir := t.TempDir()
	fsys, files := disk.Dir(dir), crowd("a")
	files[HostDir+"/keys/z-large"] = strings.Repeat("l", smallFile+1)
	s := Snapshot{fsys, "s"}
	install(t, fsys, crowd("b"))
	check(t, s.Take())
	install(t, fsys, files)
	check(t, s.Take())

	backup := filepath.Join(dir, "backup")
	for _, change := range []string{
		"printf changed >host/keys/same && ln host/keys/same backup", // in place, as a count is
		"rm host/keys/0 host/keys/9 && mkdir -p host/keys/0/inside host/keys/9",
		"mkdir host/other && touch host/other/file host/keys/extra host/keys/1.tmp",
		"rm -r host/keys && touch host/keys",
		"rm -r host",
	} {
		shell := exec.Command("sh", "-c", change)
		shell.Dir = dir
		check(t, shell.Run())
		check(t, restore(s))
		if left, _ := fsys.List(HostDir); len(left) != 1 || !maps.Equal(installed(t, fsys), files) {
			t.Errorf("after %q, the restore left %q and %.20q", change, left, installed(t, fsys))
		}
	}
	if content, err := os.ReadFile(backup); string(content) != "changed" {
		t.Errorf("a link to a file now has %q, %v", content, err)
	}
}
