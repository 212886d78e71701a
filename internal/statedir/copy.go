package statedir

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"path"
	"slices"
	"syscall"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

const (
	// copyAttempts is how often a copy is tried while the device keeps writing.
	copyAttempts = 20
	// fewFiles are synced one by one, so that a small copy does not wait for what other
	// programs have written. Any more share one sync of the file system.
	fewFiles = 16
	// smallFile is more than any file of Android's services has.
	smallFile = 64 << 10
)

// copyAtOneInstant copies the files, and then finds them unchanged. They are then
// as they all were at one instant, which is as good as what a power cut leaves.
func copyAtOneInstant(fsys disk.FS, to, earlier string) (digest, error) {
	for range copyAttempts {
		if err := errors.Join(disk.Delete(fsys, to), disk.MakeDir(fsys, to)); err != nil {
			return digest{}, err
		}
		copied, err := copyState(fsys, to, earlier)
		if err != nil {
			return digest{}, err
		}
		if live, err := digestState(fsys, "."); err == nil && live == copied {
			return copied, nil
		}
	}
	return digest{}, ipc.WithHint(errors.New("the device kept writing during the snapshot"), "pause its clients and try again")
}

// copyState makes a durable copy of the device, and returns the digest of what it holds.
//
// The copy is to replace the one in earlier. Files that are right there are taken
// over, since making one and removing another is slow.
func copyState(fsys disk.FS, to, earlier string) (digest, error) {
	return (&copier{fsys: fsys, to: to, earlier: earlier}).run(".")
}

// copyChanges is copyState for a snapshot. It leaves out the small files that the
// device has already, but not from the digest.
func copyChanges(fsys disk.FS, from, to string) (digest, error) {
	return (&copier{fsys: fsys, to: to, changesOnly: true}).run(from)
}

func (c *copier) run(from string) (digest, error) {
	c.summer, c.head = newSummer(), make([]byte, smallFile)
	c.bulk, _ = c.fsys.(disk.Bulk)
	if err := walkState(c.fsys, from, c.copy); err != nil {
		return digest{}, err
	}
	if c.sharesSync() {
		return c.summer.sum(), c.bulk.SyncAll()
	}
	return c.summer.sum(), nil
}

type copier struct {
	fsys        disk.FS
	bulk        disk.Bulk // the same, or nil
	to, earlier string
	changesOnly bool
	summer      summer
	files       int    // so far
	head        []byte // the start of the file in hand
}

func (c *copier) sharesSync() bool { return c.bulk != nil && c.files > fewFiles }

// copy is a [visitor]. It reads each file once, so the digest is of what was written.
func (c *copier) copy(name string, content io.Reader) error {
	if content == nil {
		return errors.Join(c.summer.add(name, nil), disk.MakeDir(c.fsys, path.Join(c.to, name)))
	}
	size, err := io.ReadFull(content, c.head)
	small := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
	if err != nil && !small {
		return err
	}
	head := bytes.NewReader(c.head[:size])
	if small && c.changesOnly && holds(c.fsys, name, c.head[:size]) {
		return c.summer.add(name, head)
	}
	c.files++
	if small && c.sharesSync() {
		return errors.Join(c.summer.add(name, head), c.placeUnsynced(name, c.head[:size]))
	}
	return disk.Replace(c.fsys, path.Join(c.to, name), func(file disk.File) error {
		return c.summer.add(name, io.TeeReader(io.MultiReader(head, content), io.NewOffsetWriter(file, 0)))
	})
}

func (c *copier) placeUnsynced(name string, content []byte) error {
	target, earlier := path.Join(c.to, name), path.Join(c.earlier, name)
	// Not every file system has links.
	if !c.changesOnly && holds(c.fsys, earlier, content) && c.bulk.Link(earlier, target) == nil {
		return nil
	}
	file, err := c.fsys.Create(target)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(content, 0)
	return errors.Join(err, file.Close())
}

func holds(fsys disk.FS, name string, content []byte) bool {
	present, err := disk.ReadFile(fsys, name)
	return err == nil && bytes.Equal(present, content)
}

// prune durably removes whatever is at or under name, unless the copy in model has its like.
func prune(fsys disk.FS, model, name string) error {
	present, isDir, err := children(fsys, name)
	if err != nil {
		return err
	}
	wanted, wantDir, err := children(fsys, path.Join(model, name))
	switch {
	case err != nil:
		return err
	case isDir != wantDir:
		return disk.Delete(fsys, name)
	case !isDir:
		return nil
	}
	for _, child := range present {
		if _, keep := slices.BinarySearch(wanted, child); keep {
			err = prune(fsys, model, path.Join(name, child))
		} else {
			err = fsys.Remove(path.Join(name, child))
		}
		if err != nil {
			return err
		}
	}
	return fsys.SyncDir(name)
}

func children(fsys disk.FS, name string) (names []string, isDir bool, err error) {
	names, err = fsys.List(name)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return nil, false, nil
	}
	return names, err == nil, err
}
