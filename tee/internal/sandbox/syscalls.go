package sandbox

import (
	"slices"

	"golang.org/x/sys/unix"
)

// A rule decides one system call, if the call's argument passes the test.
type rule struct {
	name   string
	when   argumentTest // zero: always
	refuse unix.Errno   // zero: allow it
}

// An argumentTest holds if the low 32 bits of an argument, under mask, equal value.
type argumentTest struct {
	index       int
	mask, value uint32
}

func allow(names ...string) (rules []rule) {
	for _, name := range names {
		rules = append(rules, rule{name: name})
	}
	return rules
}

func equals(index, value int) argumentTest { return argumentTest{index, ^uint32(0), uint32(value)} }

func hasBits(index int, bits uint32) argumentTest { return argumentTest{index, bits, bits} }

// running is what Go's runtime, glibc's threads and the bus need in the process pid.
// The first rule that fits a call decides it.
func running(goarch string, pid int) []rule {
	mmap, fcntl := "mmap", []string{"fcntl"}
	var own []rule
	if goarch == "arm" {
		mmap, fcntl = "mmap2", []string{"fcntl", "fcntl64"}
		own = allow("sigreturn", "futex_time64", "ppoll_time64", "clock_gettime64", "clock_nanosleep_time64")
	}
	for _, name := range fcntl {
		// Not F_SETOWN, which would have the kernel signal a neighbour.
		for _, command := range []int{unix.F_DUPFD, unix.F_DUPFD_CLOEXEC, unix.F_GETFD, unix.F_SETFD, unix.F_GETFL, unix.F_SETFL} {
			own = append(own, rule{name: name, when: equals(1, command)})
		}
	}
	return slices.Concat(
		// Descriptors that are already open.
		allow("read", "write", "pread64", "pwrite64", "fsync", "fdatasync", "close", "sendmsg", "recvmsg", "shutdown"),
		allow("ppoll", "epoll_create1", "epoll_ctl", "epoll_pwait", "eventfd2"),
		// Threads and signals.
		allow("futex", "gettid", "getpid", "sched_yield", "sched_getaffinity", "rseq", "set_robust_list"),
		allow("rt_sigaction", "rt_sigprocmask", "rt_sigreturn", "sigaltstack", "restart_syscall", "exit", "exit_group"),
		// Time and chance.
		allow("clock_gettime", "clock_nanosleep", "nanosleep", "getrandom"),
		// Memory. Shared pages can be kept without being resident, and so outside a quota.
		[]rule{{name: mmap, when: hasBits(3, unix.MAP_SHARED|unix.MAP_ANONYMOUS), refuse: unix.EPERM}},
		allow(mmap, "munmap", "mprotect", "madvise", "brk"),
		[]rule{
			{name: "clone", when: hasBits(0, unix.CLONE_THREAD)}, // no new process
			{name: "clone3", refuse: unix.ENOSYS},                // a filter cannot read its flags; glibc then uses clone
			{name: "tgkill", when: equals(0, pid)},
			{name: "prlimit64", when: equals(0, 0)},
		},
		own,
	)
}

// loading is what a program needs besides, until it reaches Enter. Landlock
// decides what it can open, run and signal.
func loading(goarch string) []rule {
	rules := allow(
		"execve", "openat", "fstat", "getdents64", "lseek", "set_tid_address", "uname", "prctl",
		"seccomp", "landlock_create_ruleset", "landlock_add_rule", "landlock_restrict_self",
		"getppid", "tkill", // tkill takes Landlock to every thread of a cgo program
	)
	switch goarch {
	case "amd64":
		return append(rules, allow("newfstatat", "arch_prctl")...)
	case "arm64":
		return append(rules, allow("fstatat")...)
	case "arm":
		return append(rules, allow("open", "fstat64", "fstatat64", "statx", "_llseek", "ugetrlimit", "set_tls")...)
	}
	return rules
}
