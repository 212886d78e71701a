package statedir

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

// copyAttempts is how often a copy is tried while the device keeps writing.
const copyAttempts = 20

type digest [sha256.Size]byte

// copyAtOneInstant copies the files, and then finds them unchanged. They are then
// as they all were at one instant, which is as good as what a power cut leaves.
func copyAtOneInstant(fsys disk.FS, to string) (digest, error) {
	for range copyAttempts {
		if err := errors.Join(disk.Delete(fsys, to), disk.MakeDir(fsys, to)); err != nil {
			return digest{}, err
		}
		if err := copyState(fsys, ".", to); err != nil {
			return digest{}, err
		}
		copied, err := digestState(fsys, to)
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

func copyState(fsys disk.FS, from, to string) error {
	return walkState(fsys, from, func(name string, content io.Reader) error {
		if content == nil {
			return disk.MakeDir(fsys, path.Join(to, name))
		}
		return disk.Replace(fsys, path.Join(to, name), func(file disk.File) error {
			_, err := io.CopyBuffer(io.NewOffsetWriter(file, 0), content, make([]byte, 1<<20))
			return err
		})
	})
}

func digestState(fsys disk.FS, root string) (digest, error) {
	hash := sha256.New()
	err := walkState(fsys, root, func(name string, content io.Reader) (err error) {
		var size int64
		if content != nil {
			size, err = io.Copy(hash, content)
		}
		fmt.Fprintf(hash, "%q %d\n", name, size)
		return err
	})
	return digest(hash.Sum(nil)), err
}
