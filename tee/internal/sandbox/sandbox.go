// Package sandbox confines the process of a trusted app.
//
// An app enters the sandbox before it is given anything, and then has its
// descriptors and nothing else. A program that swtee did not write cannot be
// relied on to do that, so it is also started by way of [EnterToRun].
package sandbox

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"

	"github.com/landlock-lsm/go-landlock/landlock"
	kernel "github.com/landlock-lsm/go-landlock/landlock/syscall"
	"golang.org/x/sys/unix"
)

// A Protection is one part of the sandbox.
type Protection struct {
	Name string
	Off  string // why it is not in force; empty if it is
}

// Enter confines this process for good, as far as the kernel can. Only the
// descriptors below limit are kept from those that it inherited.
func Enter(limit int) []Protection {
	return confine(limit, nil, running(os.Getpid()))
}

// EnterToRun confines this process so that the program at path, once it has replaced
// this one, has just enough to load and to [Enter] the full sandbox.
func EnterToRun(path string, limit int) []Protection {
	const read, list, run = kernel.AccessFSReadFile, kernel.AccessFSReadDir, kernel.AccessFSExecute
	view := []landlock.Rule{
		landlock.PathAccess(read|run, path),
		landlock.PathAccess(read|run, "/lib", "/lib64", "/usr/lib", "/usr/lib64").IgnoreIfMissing(),
		landlock.PathAccess(read, "/etc/ld.so.cache").IgnoreIfMissing(),
		landlock.PathAccess(list, "/proc/self"), // to find its own threads and descriptors
	}
	return confine(limit, view, append(running(os.Getpid()), loading()...))
}

func confine(limit int, view []landlock.Rule, calls []rule) []Protection {
	// The filter is loaded on the thread that has no_new_privs, and spreads both.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var protections []Protection
	for _, step := range []struct {
		name  string
		apply func() error
	}{
		{"descriptors", func() error { return closeInherited(limit) }},
		{"no-new-privs", noNewPrivileges},
		{"landlock", func() error { return restrictView(view) }},
		{"no-dumps", noDumps},
		{"seccomp", func() error { return filter(calls) }},
	} {
		protection := Protection{Name: step.name}
		if err := step.apply(); err != nil {
			protection.Off = err.Error()
		}
		protections = append(protections, protection)
	}
	return protections
}

func noNewPrivileges() error { return kernel.AllThreadsPrctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) }

func noDumps() error {
	return errors.Join(unix.Setrlimit(unix.RLIMIT_CORE, &unix.Rlimit{}), unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0))
}

func restrictView(exceptions []landlock.Rule) error {
	if _, err := kernel.LandlockGetABIVersion(); err != nil {
		return fmt.Errorf("the kernel has no Landlock: %w", err)
	}
	return landlock.V6.BestEffort().Restrict(exceptions...)
}

// closeInherited closes what leaked in from whoever started the device. Go's own
// descriptors are told apart by being close-on-exec.
func closeInherited(limit int) error {
	entries, err := os.ReadDir("/proc/self/fd")
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); fd >= limit && err == nil && flags&unix.FD_CLOEXEC == 0 {
			_ = unix.Close(fd) // Linux frees the descriptor whatever it returns
		}
	}
	return err
}
