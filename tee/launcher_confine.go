package tee

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/internal/sandbox"
)

// A launcher starts an outside program by running itself again with
// programVariable set. That is handled here, and not in Main, so that it works
// from any program that can launch, a test included.
func init() {
	path := os.Getenv(programVariable)
	if path == "" {
		return
	}
	fmt.Fprintln(os.Stderr, becomeProgram(context.Background(), path))
	os.Exit(1)
}

// becomeProgram confines this process, tells the launcher how that went, and
// replaces the process with the program once the launcher agrees.
func becomeProgram(ctx context.Context, path string) error {
	if _, err := os.Stat(path); err != nil {
		return err
	}
	fd, err := unix.FcntlInt(handshakeFD, unix.F_DUPFD_CLOEXEC, 0) // the program needs the original
	if err != nil {
		return os.NewSyscallError("dup", err)
	}
	launcher, err := ipc.NewConn(os.NewFile(uintptr(fd), "launcher"))
	if err != nil {
		return err
	}
	if err := send(ctx, launcher, sandbox.EnterToRun(path, descriptorLimit())); err != nil {
		return err
	}
	if _, err := launcher.Receive(ctx); err != nil {
		return err
	}
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, programVariable+"=") })
	return fmt.Errorf("running %s: %w", path, unix.Exec(path, os.Args, env))
}

// descriptorLimit is the first descriptor that the launcher did not give.
func descriptorLimit() int {
	files, _ := strconv.Atoi(os.Getenv(filesVariable))
	return firstFileFD + files
}

// nameProcess is only for ps.
func nameProcess() {
	_ = os.WriteFile("/proc/self/comm", []byte("tee:"+os.Getenv(launchedVariable)), 0)
}

func enterSandbox() (protections []Protection) {
	for _, protection := range sandbox.Enter(descriptorLimit()) {
		protections = append(protections, Protection(protection))
	}
	return protections
}
