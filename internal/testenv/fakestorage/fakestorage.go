// Package fakestorage is secure storage for the unit tests of an app.
package fakestorage

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/securestorage"
)

// Files stands in for one app's secure storage. Its methods are safe for concurrent use.
type Files struct {
	Writes     int // so far
	Unanchored int // of those
	FailWrite  int // the number of the write that fails
	// ReadDelay holds back each read's result, so that callers who take no turns overlap.
	ReadDelay time.Duration

	mu      sync.Mutex
	content map[string][]byte
}

// Read returns a file.
func (f *Files) Read(_ context.Context, name string) ([]byte, error) {
	defer time.Sleep(f.ReadDelay)
	f.mu.Lock()
	defer f.mu.Unlock()
	data, ok := f.content[name]
	if !ok {
		return nil, securestorage.ErrNotFound.With("%q", name)
	}
	return bytes.Clone(data), nil
}

// Write replaces a file.
func (f *Files) Write(_ context.Context, name string, data []byte) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.Writes++
	if f.Writes == f.FailWrite {
		return testenv.ErrInjected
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
	f.mu.Lock()
	f.Unanchored++
	f.mu.Unlock()
	return f.Write(ctx, name, data)
}

// Delete removes a file.
func (f *Files) Delete(_ context.Context, name string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.content, name)
	return nil
}

// DeleteAll removes the files whose names start with prefix.
func (f *Files) DeleteAll(_ context.Context, prefix string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.content, func(name string, _ []byte) bool { return strings.HasPrefix(name, prefix) })
	return nil
}

// List returns the names that start with prefix, sorted.
func (f *Files) List(_ context.Context, prefix string) ([]string, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	names := slices.Sorted(maps.Keys(f.content))
	return slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, prefix) }), nil
}
