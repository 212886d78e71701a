// Package rawfile writes and syncs a file without telling Go's scheduler, which
// would wake two threads to look for other work. An emulated RPMB chip has none
// until its write is done, and those wake-ups take as long as a fast disk does.
package rawfile

import (
	"math/bits"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/rpmb"
)

type rawFile struct {
	rpmb.File
	fd uintptr
}

// Wrap returns a file with raw writes and syncs, if file has a descriptor. They
// hold up the garbage collector, so it is for a process that does little else.
//
// A 32-bit build gets file back: each such architecture has its own way to split
// an offset over registers.
func Wrap(file rpmb.File) rpmb.File {
	if onDisk, ok := file.(interface{ Fd() uintptr }); ok && bits.UintSize == 64 {
		return rawFile{file, onDisk.Fd()}
	}
	return file
}

func (f rawFile) WriteAt(p []byte, offset int64) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_PWRITE64, f.fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), uintptr(offset), 0, 0)
	if errno == 0 && int(n) == len(p) {
		return len(p), nil
	}
	return f.File.WriteAt(p, offset) // finishes it, or says why not
}

func (f rawFile) Sync() error {
	for {
		_, _, errno := unix.RawSyscall(unix.SYS_FDATASYNC, f.fd, 0, 0)
		if errno == 0 {
			return nil
		}
		if errno != unix.EINTR {
			return os.NewSyscallError("fdatasync", errno)
		}
	}
}
