package statedir

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

const (
	snapshotVersion = 1
	maxSnapshots    = 100
)

// A Snapshot is a directory of copies, and a file beside it that is written last
// and holds their digest. Calls on the snapshots of one device must take turns.
type Snapshot struct {
	fsys disk.FS
	name string
}

// NamedSnapshot returns the snapshot of that name, which need not exist.
func NamedSnapshot(fsys disk.FS, name string) (Snapshot, error) {
	if !regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`).MatchString(name) {
		return Snapshot{}, ipc.WithHint(fmt.Errorf("%.80q cannot name a snapshot", name), "use up to 64 letters, digits, dots, dashes and underscores")
	}
	return Snapshot{fsys, name}, nil
}

// SnapshotNames lists the snapshots that have been committed, sorted.
func SnapshotNames(fsys disk.FS) (names []string, _ error) {
	files, err := fsys.List(SnapshotsDir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, file := range files {
		if strings.HasPrefix(file, ".") && strings.HasSuffix(file[1:], ".sum") {
			names = append(names, strings.TrimSuffix(file[1:], ".sum"))
		}
	}
	slices.Sort(names)
	return names, err
}

func (s Snapshot) dir() string        { return path.Join(SnapshotsDir, s.name) }
func (s Snapshot) draftDir() string   { return path.Join(SnapshotsDir, "."+s.name+".new") }
func (s Snapshot) digestFile() string { return path.Join(SnapshotsDir, "."+s.name+".sum") }

// Take copies a device, which may be running. It commits by writing the digest,
// so the earlier snapshot of that name stands until the new one is whole.
func (s Snapshot) Take() error {
	names, _ := s.fsys.List(SnapshotsDir)
	if len(names) >= 2*maxSnapshots && !slices.Contains(names, s.name) {
		return ipc.WithHint(fmt.Errorf("there are %d snapshots already", maxSnapshots),
			"use one of their names again, or delete one with `swtee lab snapshots --delete`")
	}
	if err := disk.MakeDir(s.fsys, SnapshotsDir); err != nil {
		return err
	}
	if err := s.settleDraft(); err != nil {
		return err
	}
	if err := s.writeDraft(); err != nil {
		_ = s.settleDraft() // gives a full disk its space back; the next call tries again
		return err
	}
	return s.promoteDraft()
}

func (s Snapshot) writeDraft() error {
	sum, err := copyAtOneInstant(s.fsys, s.draftDir(), s.dir())
	if err != nil {
		return err
	}
	return disk.Save(s.fsys, s.digestFile(), snapshotVersion, sum)
}

// settleDraft moves a draft into place if it was committed, and else removes it.
func (s Snapshot) settleDraft() error {
	if _, err := s.fsys.List(s.draftDir()); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if s.verify(s.draftDir()) != nil {
		return disk.Delete(s.fsys, s.draftDir())
	}
	return s.promoteDraft()
}

func (s Snapshot) promoteDraft() error {
	if err := disk.Delete(s.fsys, s.dir()); err != nil {
		return err
	}
	return errors.Join(s.fsys.Rename(s.draftDir(), s.dir()), s.fsys.SyncDir(SnapshotsDir))
}

// verify checks the copies in dir against the committed digest.
func (s Snapshot) verify(dir string) error {
	got, _ := digestState(s.fsys, dir) // what cannot be read does not match
	return s.checkDigest(got)
}

func (s Snapshot) checkDigest(got digest) error {
	var want digest
	err := disk.Load(s.fsys, s.digestFile(), snapshotVersion, &want)
	if errors.Is(err, fs.ErrNotExist) {
		return ipc.WithHint(errors.New("there is no snapshot called "+s.name), "take one with `swtee lab snapshot`")
	}
	if err != nil {
		return err
	}
	if got != want {
		return ipc.WithHint(fmt.Errorf("the snapshot %s is damaged: files under %s are missing or changed", s.name, s.dir()), "put them back, or take it again")
	}
	return nil
}

// Delete removes a snapshot, even a damaged one. The digest goes last, so that one
// which a power cut left half deleted is still listed, and can be deleted again.
func (s Snapshot) Delete() error {
	names, err := SnapshotNames(s.fsys)
	if err != nil {
		return err
	}
	if !slices.Contains(names, s.name) {
		return ipc.WithHint(errors.New("there is no snapshot called "+s.name), "`swtee lab snapshots` lists them")
	}
	for _, name := range []string{s.draftDir(), s.dir(), s.digestFile()} {
		if err := disk.Delete(s.fsys, name); err != nil {
			return err
		}
	}
	return nil
}
