package secureenv

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/internal/guest"
	"github.com/swtee/swtee/ipc"
)

// The names in a directory of FIFOs, besides those of the services. A port has two
// FIFOs, which are named from the virtual machine's side, as QEMU has it.
const (
	toGuest   = ".in"
	fromGuest = ".out"

	monitorName      = "monitor"
	rebootName       = "reboot"
	confirmationName = "confui_sign.sock"
)

// A fifoDir is a directory of FIFOs that this process serves.
type fifoDir struct {
	path   string // absolute
	lock   *os.File
	wiring guest.Wiring
}

// openFIFODir makes the FIFOs that are missing. Those that exist stay, since a virtual
// machine may have them open.
func openFIFODir(path string) (*fifoDir, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	lock, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	d := &fifoDir{path: path, lock: lock}
	if err := d.open(); err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

func (d *fifoDir) open() (err error) {
	// Two readers of one FIFO would each get some of the guest's bytes.
	err = unix.Flock(int(d.lock.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return ipc.WithHint(fmt.Errorf("another swtee is using %q", d.path), "stop it, or give --fifos another directory")
	}
	if err != nil {
		return &fs.PathError{Op: "flock", Path: d.path, Err: err}
	}
	for _, s := range services() {
		if err := d.openPort(s.name, s.port(&d.wiring)); err != nil {
			return err
		}
	}
	if err := d.openPort(monitorName, &d.wiring.Monitor); err != nil {
		return err
	}
	if d.wiring.Reboot, err = makeFIFO(filepath.Join(d.path, rebootName)); err != nil {
		return err
	}
	d.wiring.ConfirmationUI, err = ipc.ListenUnix(filepath.Join(d.path, confirmationName))
	return err
}

func (d *fifoDir) openPort(name string, port *guest.Port) (err error) {
	if port.In, err = makeFIFO(filepath.Join(d.path, name+fromGuest)); err != nil {
		return err
	}
	port.Out, err = makeFIFO(filepath.Join(d.path, name+toGuest))
	return err
}

func (d *fifoDir) close() {
	d.wiring.Close()
	d.lock.Close()
}

// makeFIFO opens a FIFO, which it makes if there is nothing of that name.
func makeFIFO(path string) (*os.File, error) {
	if err := unix.Mkfifo(path, 0o600); err != nil && !errors.Is(err, unix.EEXIST) {
		return nil, &fs.PathError{Op: "mkfifo", Path: path, Err: err}
	}
	info, err := os.Lstat(path)
	if err != nil {
		return nil, err
	}
	if info.Mode().Type() != fs.ModeNamedPipe {
		return nil, ipc.WithHint(fmt.Errorf("%q is not a FIFO", path), "move it away, or give --fifos another directory")
	}
	return openFIFO(path)
}

// openFIFO opens both ends, so that the FIFO has no end of file when a virtual
// machine exits, and the next one can use it.
func openFIFO(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDWR|unix.O_NONBLOCK, 0)
}
