package secureenv

import (
	"fmt"
	"net"
	"os"
	"strconv"

	"github.com/spf13/pflag"
	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/internal/guest"
)

// Descriptors are the open files that Cuttlefish's launcher names in its flags, by
// flag. A negative number stands for none.
type Descriptors map[string]*int

// The launcher's flags, besides the two for each service.
const (
	kernelEventsFlag    = "kernel_events_fd"
	snapshotControlFlag = "snapshot_control_fd"
	confirmationUIFlag  = "confui_server_fd"
)

// AddDescriptorFlags adds the launcher's flags that are of use here.
func AddDescriptorFlags(flags *pflag.FlagSet) Descriptors {
	d := Descriptors{}
	add := func(name, help string) { d[name] = flags.Int(name, -1, "the launcher's `descriptor` "+help) }
	for _, s := range services() {
		add(s.name+"_fd_in", fmt.Sprintf("for requests from hvc%d", s.console))
		add(s.name+"_fd_out", fmt.Sprintf("for replies to hvc%d", s.console))
	}
	add(kernelEventsFlag, "that tells of reboots")
	add(snapshotControlFlag, "for suspend and resume")
	add(confirmationUIFlag, "that listens for ConfirmationUI")
	return d
}

func (d Descriptors) has(flag string) bool { return d[flag] != nil && *d[flag] >= 0 }

func (d Descriptors) given() bool {
	for flag := range d {
		if d.has(flag) {
			return true
		}
	}
	return false
}

func (d Descriptors) open() (wiring guest.Wiring, err error) {
	defer func() {
		if err != nil {
			wiring.Close()
		}
	}()
	// Each is checked before any is opened, which could give a wrong number a file.
	for flag, fd := range d {
		if !d.has(flag) {
			continue
		}
		if _, err := kindOf(*fd); err != nil {
			return wiring, fmt.Errorf("--%s=%d: %w", flag, *fd, err)
		}
	}
	files := map[string]**os.File{kernelEventsFlag: &wiring.KernelEvents, snapshotControlFlag: &wiring.SnapshotControl}
	for _, s := range services() {
		in, out, port := s.name+"_fd_in", s.name+"_fd_out", s.port(&wiring)
		if d.has(in) != d.has(out) {
			return wiring, fmt.Errorf("--%s and --%s go together", in, out)
		}
		files[in], files[out] = &port.In, &port.Out
	}
	for flag, file := range files {
		if !d.has(flag) {
			continue
		}
		if *file, err = adopt(*d[flag]); err != nil {
			return wiring, fmt.Errorf("--%s=%d: %w", flag, *d[flag], err)
		}
	}
	if d.has(confirmationUIFlag) {
		if wiring.ConfirmationUI, err = adoptListener(*d[confirmationUIFlag]); err != nil {
			return wiring, fmt.Errorf("--%s=%d: %w", confirmationUIFlag, *d[confirmationUIFlag], err)
		}
	}
	return wiring, nil
}

// kindOf returns S_IFIFO or S_IFSOCK.
func kindOf(fd int) (uint32, error) {
	var status unix.Stat_t
	if err := unix.Fstat(fd, &status); err != nil {
		return 0, fmt.Errorf("no such descriptor was inherited: %w", err)
	}
	kind := status.Mode & unix.S_IFMT
	if kind != unix.S_IFIFO && kind != unix.S_IFSOCK {
		return 0, fmt.Errorf("descriptor %d is not an inherited FIFO or socket", fd)
	}
	return kind, nil
}

// adopt returns a non-blocking file for what a descriptor refers to. A FIFO is opened
// anew, so that the launcher's own copy stays blocking.
func adopt(fd int) (*os.File, error) {
	kind, err := kindOf(fd)
	if err != nil {
		return nil, err
	}
	if kind == unix.S_IFIFO {
		return openFIFO("/proc/self/fd/" + strconv.Itoa(fd))
	}
	copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("fcntl", err)
	}
	if err := unix.SetNonblock(copied, true); err != nil {
		unix.Close(copied)
		return nil, os.NewSyscallError("fcntl", err)
	}
	return os.NewFile(uintptr(copied), "socket"), nil
}

func adoptListener(fd int) (net.Listener, error) {
	if listening, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ACCEPTCONN); err != nil || listening == 0 {
		return nil, fmt.Errorf("descriptor %d is not a listening socket", fd)
	}
	file, err := adopt(fd)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return net.FileListener(file)
}

// keepDescriptorsFromChildren keeps all that this process has inherited, named in a
// flag or not, from the apps and from a simulated TPM.
func keepDescriptorsFromChildren() error {
	entries, err := os.ReadDir("/proc/self/fd")
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if fd, err := strconv.Atoi(entry.Name()); err == nil && fd > unix.Stderr {
			unix.CloseOnExec(fd)
		}
	}
	return nil
}
