package transport

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
)

// A state file is the magic, a version and the image's size (32 bits each, big
// endian), the TPM's image, and the SHA-256 of all that. The image holds the
// TPM's seeds in the clear.
const (
	stateMagic      = "swteeTPM"
	stateVersion    = 1
	stateHeaderSize = len(stateMagic) + 4 + 4
	maxStateSize    = 1 << 20
)

const (
	lockTimeout = 3 * time.Second
	lockPoll    = time.Millisecond
)

var errNewerState = errors.New("a newer swtee wrote it")

func encodeState(image []byte) []byte {
	data := append(make([]byte, 0, stateHeaderSize+len(image)+sha256.Size), stateMagic...)
	data = binary.BigEndian.AppendUint32(data, stateVersion)
	data = binary.BigEndian.AppendUint32(data, uint32(len(image)))
	data = append(data, image...)
	sum := sha256.Sum256(data)
	return append(data, sum[:]...)
}

func decodeState(data []byte) ([]byte, error) {
	if len(data) <= stateHeaderSize+sha256.Size {
		return nil, fmt.Errorf("it is truncated to %d bytes", len(data))
	}
	header, ok := bytes.CutPrefix(data, []byte(stateMagic))
	if !ok {
		return nil, errors.New("it is not a TPM state file")
	}
	version, size := binary.BigEndian.Uint32(header), binary.BigEndian.Uint32(header[4:])
	body, sum := data[:len(data)-sha256.Size], data[len(data)-sha256.Size:]
	image := body[stateHeaderSize:]
	switch {
	case version > stateVersion:
		return nil, fmt.Errorf("%w (format %d, not %d)", errNewerState, version, stateVersion)
	case int64(size) > int64(len(image)):
		return nil, fmt.Errorf("it is truncated: %d of the image's %d bytes remain", len(image), size)
	case version != stateVersion, int(size) != len(image), sha256.Sum256(body) != [sha256.Size]byte(sum):
		return nil, errors.New("it is damaged: its checksum does not match")
	}
	return image, nil
}

// A stateFile is where a child TPM's state is kept.
type stateFile struct {
	dir  string
	kind Kind
}

func (f stateFile) path() string    { return filepath.Join(f.dir, string(f.kind)+".state") }
func (f stateFile) workDir() string { return filepath.Join(f.dir, string(f.kind)+".work") }

// lock takes the folder for one TPM process, and waits briefly for one whose
// parent has just been killed.
func (f stateFile) lock(ctx context.Context, create bool) (*os.File, error) {
	if create {
		if err := os.MkdirAll(f.dir, 0o700); err != nil {
			return nil, fmt.Errorf("making the TPM's folder: %w", err)
		}
		if err := syncDir(filepath.Join(f.dir, "..")); err != nil {
			return nil, fmt.Errorf("making the TPM's folder: %w", err)
		}
	}
	dir, err := os.OpenFile(f.dir, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, f.missing()
	} else if err != nil {
		return nil, fmt.Errorf("opening the TPM's folder: %w", err)
	}
	for deadline := time.Now().Add(lockTimeout); ; time.Sleep(lockPoll) {
		switch err = unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB); {
		case err == nil:
			return dir, nil
		case !errors.Is(err, unix.EWOULDBLOCK):
		case ctx.Err() != nil:
			err = context.Cause(ctx)
		case time.Now().After(deadline):
			err = ipc.WithHint(errors.New("another TPM process is using it"), "stop the program that runs it")
		default:
			continue
		}
		dir.Close()
		return nil, fmt.Errorf("locking %s: %w", f.dir, err)
	}
}

// load returns the image, or nil if there is none and create allows that.
func (f stateFile) load(create bool) ([]byte, error) {
	data, err := readLimited(f.path())
	switch {
	case errors.Is(err, fs.ErrNotExist) && create:
		return nil, nil
	case errors.Is(err, fs.ErrNotExist):
		return nil, f.missing()
	case err != nil:
		return nil, ipc.WithHint(fmt.Errorf("reading the TPM's state: %w", err), "check the file and its permissions, or "+tpmcmd.HintRestore)
	}
	image, err := decodeState(data)
	if err == nil {
		return image, nil
	}
	hint := tpmcmd.HintRestore
	if errors.Is(err, errNewerState) {
		hint = "upgrade swtee"
	}
	return nil, ipc.WithHint(fmt.Errorf("cannot use the TPM's state %s: %w", f.path(), err), hint)
}

func (f stateFile) missing() error {
	hint := tpmcmd.HintRestore
	for _, kind := range []Kind{Embedded, Swtpm} {
		if _, err := os.Stat(stateFile{f.dir, kind}.path()); err == nil {
			hint = "this device was made with --tpm " + string(kind) + "; use that"
		}
	}
	return ipc.WithHint(fmt.Errorf("the TPM's state %s is missing", f.path()), hint)
}

// save replaces the file atomically and durably.
func (f stateFile) save(image []byte) error {
	data := encodeState(image)
	defer clear(data)
	temp, err := os.OpenFile(f.path()+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = temp.Write(data)
	if err = errors.Join(err, temp.Sync(), temp.Close()); err != nil {
		return errors.Join(err, os.Remove(temp.Name()))
	}
	if err := os.Rename(temp.Name(), f.path()); err != nil {
		return err
	}
	return syncDir(f.dir)
}

// A saver keeps a state file in step with a running TPM.
type saver struct {
	file stateFile
	// resumed is set until the first image of a TPM that started from file.
	// That differs from the file only by the bookkeeping of TPM2_Startup, and
	// leaving it unsaved means that a boot writes nothing and that unclean
	// stops do not add up to a lockout.
	resumed bool
	last    [sha256.Size]byte
}

func (s *saver) saveIfChanged(image []byte) error {
	sum := sha256.Sum256(image)
	if !s.resumed && sum != s.last {
		if err := s.file.save(image); err != nil {
			return fmt.Errorf("saving the TPM's state: %w", err)
		}
	}
	s.resumed, s.last = false, sum
	return nil
}

func readLimited(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() > maxStateSize {
		return nil, fmt.Errorf("%s is not a regular file of at most %d bytes", path, maxStateSize)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data := make([]byte, info.Size())
	_, err = io.ReadFull(f, data)
	return data, err
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}
