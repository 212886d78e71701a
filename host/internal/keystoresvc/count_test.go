package keystoresvc

import (
	"fmt"
	"strings"
	"testing"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/internal/disk"
)

// listings counts how often a disk's directories are listed.
type listings struct {
	disk.FS
	count int
}

func (l *listings) List(dir string) ([]string, error) {
	l.count++
	return l.FS.List(dir)
}

func TestAUserIsHeldToTheLimitWithoutAListingForEachKey(t *testing.T) {
	watched := &listings{FS: new(disk.Memory)}
	files := service.Folder{Disk: watched, Path: "host/keystore"}
	key := func(n int) calls.KeyID { return calls.KeyID{User: 1, Alias: fmt.Sprint(n)} }
	save := func(id calls.KeyID) {
		if err := files.Save(fileName(id), entryVersion, entry{}); err != nil {
			t.Fatal(err)
		}
	}
	save(key(0)) // in an earlier boot
	var counts keyCounts
	for n := 1; n < maxKeys; n++ {
		if err := counts.add(files, key(n)); err != nil {
			t.Fatalf("key %d: %v", n, err)
		}
		if _, err := watched.Create(files.Path + "/" + fileName(key(n))); err != nil {
			t.Fatal(err)
		}
	}
	if watched.count != 1 {
		t.Errorf("the folder was listed %d times", watched.count)
	}
	if err := counts.add(files, key(maxKeys)); err == nil || !strings.Contains(err.Error(), "the limit") {
		t.Errorf("one key too many: %v", err)
	}
	for _, other := range []calls.KeyID{{User: 11}, {User: 1, Protector: true}} {
		if err := counts.add(files, other); err != nil {
			t.Errorf("%+v: %v", other, err)
		}
	}
	if err := files.Delete(fileName(key(7))); err != nil {
		t.Fatal(err)
	}
	if err := counts.add(files, key(maxKeys)); err != nil {
		t.Errorf("after a deletion: %v", err)
	}
}
