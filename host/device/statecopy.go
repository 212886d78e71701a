package device

import (
	"cmp"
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

// copyAtOneInstant copies the files, and then finds them unchanged. They are then
// as they all were at one instant, which is as good as what a power cut leaves.
func copyAtOneInstant(fsys disk.FS, to string) (digest [sha256.Size]byte, err error) {
	for range copyAttempts {
		if err := errors.Join(disk.Delete(fsys, to), disk.MakeDir(fsys, to)); err != nil {
			return digest, err
		}
		if err := copyState(fsys, ".", to); err != nil {
			return digest, err
		}
		if digest, err = digestState(fsys, to); err != nil {
			return digest, err
		}
		if live, err := digestState(fsys, "."); err == nil && live == digest {
			return digest, nil
		}
	}
	return digest, &ipc.Error{Cause: "the device kept writing during the snapshot", Remedy: "pause its clients and try again"}
}

// walkState visits what a snapshot holds, in order. A directory has no content.
func walkState(fsys disk.FS, root string, visit func(name string, content io.Reader) error) error {
	var walk func(name string) error
	walk = func(name string) error {
		if children, err := fsys.List(path.Join(root, name)); err == nil {
			err = visit(name, nil)
			for _, child := range children {
				if err == nil && !strings.HasSuffix(child, disk.Temporary) {
					err = walk(path.Join(name, child))
				}
			}
			return err
		}
		file, err := fsys.Open(path.Join(root, name))
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		} else if err != nil {
			return err
		}
		defer file.Close()
		return visit(name, io.NewSectionReader(file, 0, 1<<62))
	}
	return cmp.Or(walk(imageFile), walk(storageDir), walk(hostDir))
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

func digestState(fsys disk.FS, root string) ([sha256.Size]byte, error) {
	digest := sha256.New()
	err := walkState(fsys, root, func(name string, content io.Reader) (err error) {
		var size int64
		if content != nil {
			size, err = io.Copy(digest, content)
		}
		fmt.Fprintf(digest, "%q %d\n", name, size)
		return err
	})
	return [sha256.Size]byte(digest.Sum(nil)), err
}
