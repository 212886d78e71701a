package testenv

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"maps"
	"strings"
	"time"
)

// A Clock is a secure clock that a test sets.
type Clock struct {
	Uptime time.Duration
	boots  uint64
}

// Now returns Uptime.
func (c *Clock) Now() time.Duration { return c.Uptime }

// Boot returns the number of this boot.
func (c *Clock) Boot() uint64 { return c.boots + 1 }

// Reboot starts the clock again.
func (c *Clock) Reboot() { c.Uptime, c.boots = 0, c.boots+1 }

// ErrInjected is a failure that a test asked for.
var ErrInjected = errors.New("injected failure")

// Files stands in for one app's secure storage.
type Files struct {
	Writes     int // so far
	Unanchored int // of those
	FailWrite  int // the number of the write that fails
	content    map[string][]byte
}

// Read returns a file.
func (f *Files) Read(_ context.Context, name string) ([]byte, error) {
	data, ok := f.content[name]
	if !ok {
		return nil, fs.ErrNotExist
	}
	return bytes.Clone(data), nil
}

// Write replaces a file.
func (f *Files) Write(_ context.Context, name string, data []byte) error {
	if f.Writes++; f.Writes == f.FailWrite {
		return ErrInjected
	}
	if f.content == nil {
		f.content = map[string][]byte{}
	}
	f.content[name] = bytes.Clone(data)
	return nil
}

// WriteReserved is Write.
func (f *Files) WriteReserved(ctx context.Context, name string, data []byte) error {
	return f.Write(ctx, name, data)
}

// WriteUnanchored is Write, and is counted in Unanchored too.
func (f *Files) WriteUnanchored(ctx context.Context, name string, data []byte) error {
	f.Unanchored++
	return f.Write(ctx, name, data)
}

// Delete removes a file.
func (f *Files) Delete(_ context.Context, name string) error {
	delete(f.content, name)
	return nil
}

// DeleteAll removes the files whose names start with prefix.
func (f *Files) DeleteAll(_ context.Context, prefix string) error {
	maps.DeleteFunc(f.content, func(name string, _ []byte) bool { return strings.HasPrefix(name, prefix) })
	return nil
}
