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
)

type digest [sha256.Size]byte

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
