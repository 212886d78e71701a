package legacy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
)

// Open reaches a Gatekeeper at a Unix socket, or at a virtual machine's pair of
// FIFOs, in the guest's place: requests go to path.out, and replies come from path.in.
func Open(ctx context.Context, path string) (Stream, error) {
	if info, err := os.Stat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		return ipc.DialUnix(ctx, path)
	}
	requests, err := openFIFO(path+".out", os.O_WRONLY)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%q is no socket, and there is no FIFO %q", path, path+".out")
	}
	if errors.Is(err, unix.ENXIO) {
		return nil, fmt.Errorf("nothing is reading %q", path+".out")
	}
	if err != nil {
		return nil, err
	}
	replies, err := openFIFO(path+".in", os.O_RDONLY)
	if err != nil {
		requests.Close()
		return nil, err
	}
	return fifoPair{requests, replies}, nil
}

func openFIFO(path string, flag int) (*os.File, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if info.Mode().Type() != fs.ModeNamedPipe {
		return nil, fmt.Errorf("%q is not a FIFO", path)
	}
	return os.OpenFile(path, flag|unix.O_NONBLOCK, 0)
}

type fifoPair struct{ requests, replies *os.File }

func (p fifoPair) Read(b []byte) (int, error)  { return p.replies.Read(b) }
func (p fifoPair) Write(b []byte) (int, error) { return p.requests.Write(b) }
func (p fifoPair) Close() error                { return errors.Join(p.requests.Close(), p.replies.Close()) }

func (p fifoPair) SetDeadline(t time.Time) error {
	return errors.Join(p.requests.SetDeadline(t), p.replies.SetDeadline(t))
}
