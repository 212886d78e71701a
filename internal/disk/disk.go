// Package disk is the state directory as the device sees it: a real one, or one
// in memory whose power can be cut. Everything durable goes through it.
package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"path"
	"syscall"

	"github.com/swtee/swtee/ipc"
)

// maxFileSize bounds the files that are read whole.
const maxFileSize = 16 << 20

// An FS is a directory tree. Names are relative and use slashes. A change to a
// file is durable after its Sync, and a change to a name after SyncDir.
type FS interface {
	// Open opens an existing file for reading and writing.
	Open(name string) (File, error)
	// Create opens a new, empty file, replacing any of that name.
	Create(name string) (File, error)
	Rename(from, to string) error
	// Remove removes a file or a whole directory, if there is one.
	Remove(name string) error
	// Mkdir makes a directory, if there is none.
	Mkdir(name string) error
	// List returns a directory's entries, sorted.
	List(dir string) ([]string, error)
	SyncDir(dir string) error
}

// A Bulk is an [FS] that can copy many files quickly, as all of this package's can.
// FS itself cannot grow, since the released API reaches it through device.Config.
type Bulk interface {
	FS
	// Link gives a file a second name, which must be new.
	Link(from, to string) error
	// SyncAll makes every change so far durable. It also waits for what other
	// programs have written to the same file system, so it is for many files only.
	SyncAll() error
}

// A File is an open file.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Sync() error
}

// ErrDamaged means that a file is not as it was written.
var ErrDamaged = &ipc.Error{
	Kind: "disk.damaged", Cause: "a state file is damaged",
	Remedy: "put back the file as the device last wrote it, or erase the device with `swtee reset`",
}

// Temporary is the suffix of a file that [Replace] had not finished.
const Temporary = ".tmp"

// Replace makes a file with fill, durably. After a power cut, the name has the
// old file or the whole new one.
func Replace(fsys FS, name string, fill func(File) error) error {
	file, err := fsys.Create(name + Temporary)
	if err != nil {
		return err
	}
	if err = fill(file); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = fsys.Rename(name+Temporary, name)
	}
	if err != nil {
		_ = fsys.Remove(name + Temporary) // gives a full disk its space back
		return err
	}
	return fsys.SyncDir(path.Dir(name))
}

// WriteFile is [Replace] with fixed content.
func WriteFile(fsys FS, name string, data []byte) error {
	return Replace(fsys, name, func(file File) error {
		_, err := file.WriteAt(data, 0)
		return err
	})
}

// ReadFile returns a file's content.
func ReadFile(fsys FS, name string) ([]byte, error) {
	file, err := fsys.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.NewSectionReader(file, 0, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, ErrDamaged.With("%s is larger than %d bytes", name, maxFileSize)
	}
	return data, err
}

// MakeDir makes a directory, durably. Its parent must exist.
func MakeDir(fsys FS, name string) error {
	if err := fsys.Mkdir(name); err != nil {
		return err
	}
	return fsys.SyncDir(path.Dir(name))
}

// Delete removes a file or a directory, durably.
func Delete(fsys FS, name string) error {
	if err := fsys.Remove(name); err != nil {
		return err
	}
	return fsys.SyncDir(path.Dir(name))
}

// Save replaces a file with the CBOR of [version, value], and then a CRC-32 of
// the file's name and that CBOR.
func Save(fsys FS, name string, version int, value any) error {
	sealed, err := seal(name, version, value)
	if err != nil {
		return err
	}
	return WriteFile(fsys, name, sealed)
}

// Load is the inverse of [Save]. Its error matches [fs.ErrNotExist], [ErrDamaged]
// or [ipc.ErrNewerFormat] where one of those is the cause.
func Load(fsys FS, name string, version int, into any) error {
	sealed, err := ReadFile(fsys, name)
	if err != nil {
		return err
	}
	return unseal(name, sealed, version, into)
}

// CheckVersion returns [ipc.ErrNewerFormat] if [Load] would, and otherwise nil. It
// seldom reads more than the version.
func CheckVersion(fsys FS, name string, version int) error {
	file, err := fsys.Open(name)
	if err != nil {
		return nil
	}
	defer file.Close()
	var head [2]byte // an array, and a small number
	if _, err := file.ReadAt(head[:], 0); err != nil || int(head[1]) <= version {
		return nil
	}
	if err := Load(fsys, name, version, new(ipc.Item)); errors.Is(err, ipc.ErrNewerFormat) {
		return err
	}
	return nil
}

// IsFull reports whether a write failed for want of space.
func IsFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

func seal(name string, version int, value any) ([]byte, error) {
	data, err := ipc.MarshalVersioned(version, value)
	if err != nil {
		return nil, err
	}
	return binary.BigEndian.AppendUint32(data, checksum(name, data)), nil
}

func sound(name string, sealed []byte) bool {
	end := len(sealed) - crc32.Size
	return end >= 0 && binary.BigEndian.Uint32(sealed[end:]) == checksum(name, sealed[:end])
}

func unseal(name string, sealed []byte, version int, into any) error {
	if !sound(name, sealed) {
		return ErrDamaged.With("%s fails its checksum", name)
	}
	err := ipc.UnmarshalVersioned(sealed[:len(sealed)-crc32.Size], version, into)
	switch {
	case errors.Is(err, ipc.ErrMalformed):
		return ErrDamaged.With("%s: %v", name, err)
	case err != nil:
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// checksum covers the name, so that swapped files are noticed.
func checksum(name string, data []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE([]byte(name)), crc32.IEEETable, data)
}

func notExist(op, name string) error { return &fs.PathError{Op: op, Path: name, Err: fs.ErrNotExist} }
