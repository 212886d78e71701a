package device

import (
	"cmp"
	"context"
	"io"
	"os"
	"path/filepath"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/rpmb"
)

// An Image is an open RPMB image file.
type Image interface {
	rpmb.File
	io.Closer
}

// OpenImage opens an RPMB image for [rpmb.Open], and locks it. If the file is
// missing it makes one, of 16,384 blocks if blocks is zero. A write to it holds
// up the garbage collector, so it is for a process that does little else.
func OpenImage(ctx context.Context, path string, blocks int) (Image, error) {
	file, err := openLocked(ctx, disk.Dir(filepath.Dir(path)), filepath.Base(path), blankImage(blocks))
	if err != nil {
		return nil, err
	}
	return struct {
		rpmb.File
		io.Closer
	}{quickly(file), file}, nil
}

func blankImage(blocks int) func(disk.File) error {
	return func(file disk.File) error { return rpmb.Format(file, cmp.Or(blocks, defaultBlocks)) }
}

// A quickFile writes and syncs without telling Go's scheduler, which would wake
// two threads to look for other work. The chip has none until the write is done,
// and those wake-ups take as long as a fast disk does.
type quickFile struct {
	rpmb.File
	fd uintptr
}

func quickly(file rpmb.File) rpmb.File {
	if onDisk, ok := file.(interface{ Fd() uintptr }); ok {
		return quickFile{file, onDisk.Fd()}
	}
	return file
}

func (f quickFile) WriteAt(p []byte, offset int64) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_PWRITE64, f.fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), uintptr(offset), 0, 0)
	if errno == 0 && int(n) == len(p) {
		return len(p), nil
	}
	return f.File.WriteAt(p, offset) // finishes it, or says why not
}

func (f quickFile) Sync() error {
	if _, _, errno := unix.RawSyscall(unix.SYS_FDATASYNC, f.fd, 0, 0); errno != 0 {
		return os.NewSyscallError("fdatasync", errno)
	}
	return nil
}
