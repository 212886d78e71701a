package ipc

import (
	"errors"
	"io"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/internal/testenv"
)

func streamPair(b *testing.B) (near, far *stream) {
	pair, err := socketPair(unix.SOCK_STREAM)
	if err != nil {
		b.Fatal(err)
	}
	near, far = newStream(os.NewFile(uintptr(pair[0]), "near")), newStream(os.NewFile(uintptr(pair[1]), "far"))
	b.Cleanup(func() { _ = errors.Join(near.Close(), far.Close()) })
	return near, far
}

// These benchmarks are the reason for a stream's raw system calls.

func BenchmarkWriteAndRead(b *testing.B) {
	near, far := streamPair(b)
	message := make([]byte, 200)
	pass := func(w io.Writer, r io.Reader) func() error {
		return func() error {
			_, written := w.Write(message)
			_, read := r.Read(message)
			return errors.Join(written, read)
		}
	}
	testenv.CompareAfterIdling(b, pass(near, far), pass(near.socket, far.socket))
}

func BenchmarkPoll(b *testing.B) {
	near, _ := streamPair(b)
	raw := func() error {
		near.hungUp()
		return nil
	}
	standard := func() error {
		return control(near, func(fd int) error {
			_, err := unix.Ppoll([]unix.PollFd{{Fd: int32(fd)}}, new(unix.Timespec), nil)
			return err
		})
	}
	testenv.CompareAfterIdling(b, raw, standard)
}
