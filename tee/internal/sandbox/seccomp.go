package sandbox

import (
	"os"
	"runtime"

	seccomp "github.com/elastic/go-seccomp-bpf"
	"golang.org/x/sys/unix"
)

// running is what Go's runtime, glibc's threads and the bus need.
func running() []string {
	return []string{
		// Descriptors that are already open.
		"read", "write", "pread64", "pwrite64", "fsync", "fdatasync", "close", "sendmsg", "recvmsg", "shutdown",
		"ppoll", "epoll_create1", "epoll_ctl", "epoll_pwait", "eventfd2",
		// Memory.
		"mmap", "munmap", "mprotect", "madvise", "brk",
		// Threads and signals.
		"futex", "gettid", "getpid", "sched_yield", "sched_getaffinity", "rseq", "set_robust_list",
		"rt_sigaction", "rt_sigprocmask", "rt_sigreturn", "sigaltstack", "restart_syscall", "exit", "exit_group",
		// Time and chance.
		"clock_gettime", "clock_nanosleep", "nanosleep", "getrandom",
	}
}

// loading is what a program needs besides, until it reaches Enter. Landlock
// decides what it can open, run and signal.
func loading() []string {
	names := []string{
		"execve", "openat", "fstat", "newfstatat", "getdents64", "lseek", "set_tid_address", "uname", "prctl",
		"seccomp", "landlock_create_ruleset", "landlock_add_rule", "landlock_restrict_self",
		"getppid", "tkill", // tkill takes Landlock to every thread of a cgo program
	}
	if runtime.GOARCH == "amd64" {
		names = append(names, "arch_prctl")
	}
	return names
}

// filter makes every other system call fail with EPERM. Killing instead would
// take an app down when glibc idly looks at /sys for the number of processors.
func filter(also ...string) error {
	when := func(name string, operation seccomp.Operation, argument uint32, value int) seccomp.NameWithConditions {
		return seccomp.NameWithConditions{Name: name, Conditions: []seccomp.Condition{{Argument: argument, Operation: operation, Value: uint64(value)}}}
	}
	guarded := []seccomp.NameWithConditions{
		when("clone", seccomp.BitsSet, 0, unix.CLONE_THREAD), // no new process
		when("tgkill", seccomp.Equal, 0, os.Getpid()),
		when("prlimit64", seccomp.Equal, 0, 0),
		// Not F_SETOWN, which would have the kernel signal a neighbour.
		when("fcntl", seccomp.LessOrEqual, 1, unix.F_SETFL),
		when("fcntl", seccomp.Equal, 1, unix.F_DUPFD_CLOEXEC),
	}
	return seccomp.LoadFilter(seccomp.Filter{
		NoNewPrivs: true,
		Flag:       seccomp.FilterFlagTSync,
		Policy: seccomp.Policy{
			DefaultAction: seccomp.ActionErrno,
			Syscalls: []seccomp.SyscallGroup{
				{Action: seccomp.ActionAllow, Names: append(running(), also...)},
				// A filter cannot read clone3's flags. On ENOSYS, glibc uses clone.
				{Action: seccomp.ActionErrno | seccomp.Action(unix.ENOSYS), Names: []string{"clone3"}},
				{Action: seccomp.ActionAllow, NamesWithCondtions: guarded},
			},
		},
	})
}
