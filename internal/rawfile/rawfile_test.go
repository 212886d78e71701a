package rawfile

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/rpmb"
)

func newFile(t testing.TB) disk.File {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "image"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := disk.Dir(dir).Open("image")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	return file
}

func TestAWriteLandsAtItsOffset(t *testing.T) {
	file := newFile(t)
	raw := Wrap(file)
	for _, offset := range []int64{0, 4096, 4097, 1<<32 + 8192} {
		want, got := []byte{byte(offset>>12) + 1, 2, 3}, make([]byte, 3)
		_, written := raw.WriteAt(want, offset)
		_, read := file.ReadAt(got, offset)
		if err := errors.Join(written, raw.Sync(), read); err != nil || !bytes.Equal(got, want) {
			t.Errorf("at %d: read %v, %v", offset, got, err)
		}
	}
}

// BenchmarkWriteAndSync is the reason for this package.
func BenchmarkWriteAndSync(b *testing.B) {
	file, page := newFile(b), make([]byte, 4096)
	write := func(file rpmb.File) func() error {
		return func() error {
			_, err := file.WriteAt(page, 0)
			return errors.Join(err, file.Sync())
		}
	}
	testenv.CompareAfterIdling(b, write(Wrap(file)), write(file))
}
