// Package outfile writes the files that a person names on the command line. A write is
// whole, or does not happen.
package outfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

// The permissions of a new file, before the umask.
const (
	Shared  fs.FileMode = 0o666
	Private fs.FileMode = 0o600
)

// Replace gives path what fill writes, or leaves it as it was. A path that cannot
// be written is reported before fill runs. A file keeps its permissions. One that holds
// a recovery key or a recovery token is kept under another name.
func Replace(path string, perm fs.FileMode, fill func(io.Writer) error) error {
	return replace(path, perm, holdsSecret(path), fill)
}

func replace(path string, perm fs.FileMode, keepOld bool, fill func(io.Writer) error) error {
	if path == "" {
		return usage.Errorf("the name of the file to write is empty")
	}
	old, err := os.Stat(path)
	switch {
	case err != nil: // usually a new file; if not, making it says what is wrong
		return writeAndRename(path, perm, false, fill)
	case isStdout(old):
		return Spool(os.Stdout, fill)
	case !old.Mode().IsRegular():
		return writeSpecial(path, fill)
	case old.Mode()&0o222 == 0 || unix.Access(path, unix.W_OK) != nil: // a rename would not check
		return cannotWrite(path, errors.New("it is read-only"))
	}
	return writeAndRename(path, old.Mode().Perm(), true, func(w io.Writer) error {
		if err := fill(w); err != nil || !keepOld || old.Size() == 0 {
			return err
		}
		return keep(path)
	})
}

// CheckWritable returns the error that [Replace] would have before it calls fill.
// It does not open a pipe or a device, whose reader would see that.
func CheckWritable(path string) error {
	if old, err := os.Stat(path); err == nil && !old.Mode().IsRegular() && !old.IsDir() {
		return nil
	}
	reached := errors.New("fill was reached")
	if err := Replace(path, Private, func(io.Writer) error { return reached }); !errors.Is(err, reached) {
		return err
	}
	return nil
}

// writeSpecial writes to a pipe or a device, which a rename would replace.
func writeSpecial(path string, fill func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return cannotWrite(path, errors.Unwrap(err))
	}
	return errors.Join(Spool(file, fill), file.Close())
}

func writeAndRename(path string, perm fs.FileMode, ignoreUmask bool, fill func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	file, err := newDraft(path, perm)
	if err != nil {
		return cannotWrite(path, err)
	}
	defer file.discard()
	if ignoreUmask {
		_ = file.Chmod(perm) // some file systems have no permissions
	}
	if err := file.write(fill); err != nil {
		return err
	}
	if err := file.publish(); err != nil {
		return err
	}
	// The file is replaced by now, so to report a failure would mislead. Some file
	// systems cannot sync a directory, and some directories cannot be read.
	_ = disk.Dir(filepath.Dir(path)).SyncDir(".")
	return nil
}

// isStdout spots /dev/stdout, behind which may be a file that the shell appends to.
func isStdout(file fs.FileInfo) bool {
	stdout, err := os.Stdout.Stat()
	return err == nil && os.SameFile(file, stdout)
}

func cannotWrite(path string, why error) error {
	err := fmt.Errorf("cannot write %q: %w", path, why)
	if disk.IsFull(why) {
		return ipc.WithHint(err, "make room on that disk, or name a file on another")
	}
	return ipc.WithHint(err, "name a file that you can write to, in a directory that you can write to")
}

// Spool holds back what fill writes until it has succeeded, in memory that may
// be swapped but has no name. A terminal gets only text.
func Spool(w io.Writer, fill func(io.Writer) error) error {
	fd, err := unix.MemfdCreate("swtee-output", unix.MFD_CLOEXEC)
	if err != nil {
		return fmt.Errorf("making room for the output: %w", err)
	}
	file := os.NewFile(uintptr(fd), "output")
	defer file.Close()
	if err := fill(file); err != nil {
		return err
	}
	if IsTerminal(w) && !isText(io.NewSectionReader(file, 0, math.MaxInt64)) {
		return ErrBinary
	}
	_, err = io.Copy(w, io.NewSectionReader(file, 0, math.MaxInt64))
	return err
}

// Create opens a file that is written in place, so that another program can follow it.
func Create(path string) (*os.File, error) {
	if holdsSecret(path) {
		if err := Replace(path, Shared, func(io.Writer) error { return nil }); err != nil {
			return nil, err
		}
	}
	return os.Create(path)
}
