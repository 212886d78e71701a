package statedir

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"path"
	"strings"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

const (
	// copyAttempts is how often a copy is tried while the device keeps writing.
	copyAttempts = 20
	// fewFiles are synced one by one, so that a small copy does not wait for what other
	// programs have written. Any more share one sync of the file system.
	fewFiles = 16
)

type digest [sha256.Size]byte

// copyAtOneInstant copies the files, and then finds them unchanged. They are then
// as they all were at one instant, which is as good as what a power cut leaves.
func copyAtOneInstant(fsys disk.FS, to string) (digest, error) {
	for range copyAttempts {
		if err := errors.Join(disk.Delete(fsys, to), disk.MakeDir(fsys, to)); err != nil {
			return digest{}, err
		}
		copied, err := copyState(fsys, ".", to)
		if err != nil {
			return digest{}, err
		}
		if live, err := digestState(fsys, "."); err == nil && live == copied {
			return copied, nil
		}
	}
	return digest{}, &ipc.Error{Cause: "the device kept writing during the snapshot", Remedy: "pause its clients and try again"}
}

// A visitor is shown a file's content, or nil for a directory.
type visitor func(name string, content io.Reader) error

// walkState visits what a snapshot holds, in order.
func walkState(fsys disk.FS, root string, visit visitor) error {
	for _, name := range []string{ImageFile, StorageDir, HostDir} {
		if err := walk(fsys, root, name, visit); err != nil {
			return err
		}
	}
	return nil
}

func walk(fsys disk.FS, root, name string, visit visitor) error {
	children, err := fsys.List(path.Join(root, name))
	if err != nil {
		return visitFile(fsys, root, name, visit)
	}
	if err := visit(name, nil); err != nil {
		return err
	}
	for _, child := range children {
		if strings.HasSuffix(child, disk.Temporary) {
			continue
		}
		if err := walk(fsys, root, path.Join(name, child), visit); err != nil {
			return err
		}
	}
	return nil
}

func visitFile(fsys disk.FS, root, name string, visit visitor) error {
	file, err := fsys.Open(path.Join(root, name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer file.Close()
	return visit(name, io.NewSectionReader(file, 0, 1<<62))
}

// A summer computes the digest of what a walk visits.
type summer struct {
	hash   hash.Hash
	buffer []byte
}

func newSummer() summer { return summer{sha256.New(), make([]byte, 256<<10)} }

// add is a [visitor].
func (s summer) add(name string, content io.Reader) (err error) {
	var size int64
	if content != nil {
		size, err = io.CopyBuffer(s.hash, content, s.buffer)
	}
	fmt.Fprintf(s.hash, "%q %d\n", name, size)
	return err
}

func (s summer) sum() digest { return digest(s.hash.Sum(nil)) }

func digestState(fsys disk.FS, root string) (digest, error) {
	summer := newSummer()
	err := walkState(fsys, root, summer.add)
	return summer.sum(), err
}

// copyState makes a durable copy, and returns the digest of what it wrote. A power
// cut may leave the files under [HostDir] damaged.
func copyState(fsys disk.FS, from, to string) (digest, error) {
	summer, files := newSummer(), 0
	err := walkState(fsys, from, func(name string, content io.Reader) error {
		if content == nil {
			return errors.Join(summer.add(name, nil), disk.MakeDir(fsys, path.Join(to, name)))
		}
		fill := func(file disk.File) error {
			return summer.add(name, io.TeeReader(content, io.NewOffsetWriter(file, 0)))
		}
		files++
		if files <= fewFiles {
			return disk.Replace(fsys, path.Join(to, name), fill)
		}
		file, err := fsys.Create(path.Join(to, name))
		if err != nil {
			return err
		}
		return errors.Join(fill(file), file.Close())
	})
	if err == nil && files > fewFiles {
		err = fsys.SyncAll()
	}
	return summer.sum(), err
}
