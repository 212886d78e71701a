package main

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// readFile reads a file of at most limit bytes.
func readFile(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%q is larger than %d bytes", path, limit)
	}
	return data, err
}

// The permissions of a new file, before the umask.
const (
	shared  fs.FileMode = 0o666
	private fs.FileMode = 0o600
)

// replaceFile gives path what fill writes, or leaves it as it was. A path that
// cannot be written is reported before fill runs. A file keeps its permissions.
func replaceFile(path string, perm fs.FileMode, fill func(io.Writer) error) error {
	old, err := os.Stat(path)
	switch {
	case path == "":
		return usagef("the name of the file to write is empty")
	case err != nil:
	case isStdout(old):
		return spool(os.Stdout, fill)
	case !old.Mode().IsRegular():
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return cannotWrite(path, errors.Unwrap(err))
		}
		return errors.Join(spool(file, fill), file.Close())
	case old.Mode()&0o222 == 0 || unix.Access(path, unix.W_OK) != nil: // a rename would not ask
		return cannotWrite(path, errors.New("it is read-only"))
	default:
		perm = old.Mode().Perm()
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	file, err := os.OpenFile(filepath.Join(filepath.Dir(path), ".swtee-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return cannotWrite(path, errors.Unwrap(err))
	}
	defer func() { _ = os.Remove(file.Name()) }() // gone already if all went well
	defer file.Close()
	if old != nil {
		_ = file.Chmod(perm) // undoes the umask, where the file system has permissions
	}
	if err := fill(file); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

// isStdout spots /dev/stdout, behind which may be a file that the shell appends to.
func isStdout(file fs.FileInfo) bool {
	stdout, err := os.Stdout.Stat()
	return err == nil && os.SameFile(file, stdout)
}

func cannotWrite(path string, why error) error {
	return withHint(fmt.Errorf("cannot write %q: %w", path, why), "name a file that you can write to, in a directory that you can write to")
}

// output gives what fill writes to a file, or for "-" to standard output, and
// gives it nothing if fill fails. With --json, standard output gets it in base64.
func (c *cli) output(path string, perm fs.FileMode, fill func(io.Writer) error) error {
	if path != "-" {
		if err := replaceFile(path, perm, fill); err != nil || !c.json {
			return err
		}
		return c.done(nil, "")
	}
	if !c.json {
		return spool(c.stdout, fill)
	}
	data := bytes.NewBuffer([]byte{})
	if err := fill(data); err != nil {
		return err
	}
	return c.report(struct {
		Result string `json:"result"`
		Output []byte `json:"output"`
	}{"ok", data.Bytes()}, "")
}

// spool holds back what fill writes until it has succeeded, in memory that may
// be swapped but has no name.
func spool(w io.Writer, fill func(io.Writer) error) error {
	fd, err := unix.MemfdCreate("swtee-output", unix.MFD_CLOEXEC)
	if err != nil {
		return fmt.Errorf("making room for the output: %w", err)
	}
	file := os.NewFile(uintptr(fd), "output")
	defer file.Close()
	if err := fill(file); err != nil {
		return err
	}
	_, err = io.Copy(w, io.NewSectionReader(file, 0, math.MaxInt64))
	return err
}
