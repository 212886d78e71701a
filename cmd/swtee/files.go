package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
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

// replaceFile gives path what fill writes, or leaves it as it was. A path that
// cannot be written is reported before fill runs.
func replaceFile(path string, fill func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() { // a pipe, or /dev/stdout
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(fill(file), file.Close())
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".swtee-*")
	if err != nil {
		return withHint(fmt.Errorf("cannot write %q: %w", path, errors.Unwrap(err)), "name a file in a directory that you can write to")
	}
	defer func() { _ = os.Remove(file.Name()) }() // gone already if all went well
	defer file.Close()
	if err := fill(file); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

// output gives what fill writes to a file, or for "-" to standard output, and
// gives it nothing if fill fails. With --json, standard output gets it in base64.
func (c *cli) output(path string, fill func(io.Writer) error) error {
	if path != "-" {
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
			return replaceFile(path, func(w io.Writer) error { return spool(w, fill) })
		}
		if err := replaceFile(path, fill); err != nil || !c.json {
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

// A contextReader gives up on a read when its context ends.
type contextReader struct {
	ctx    context.Context
	reader io.Reader
}

func (r contextReader) Read(p []byte) (int, error) {
	data, err := interruptible(r.ctx, func() ([]byte, error) {
		data := make([]byte, min(len(p), 64<<10)) // the read may outlive this call, and so cannot use p
		n, err := r.reader.Read(data)
		return data[:n], err
	})
	return copy(p, data), err
}
