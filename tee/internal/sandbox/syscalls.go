package sandbox

import (
	"slices"

	"golang.org/x/sys/unix"
)

// A rule decides one system call, if the call's argument passes the test.
type rule struct {
	call   uint32
	when   argumentTest // zero: always
	refuse unix.Errno   // zero: allow it
}

// An argumentTest holds if the low 32 bits of an argument, under mask, equal value.
type argumentTest struct {
	index       int
	mask, value uint32
}

func allow(calls ...uint32) (rules []rule) {
	for _, call := range calls {
		rules = append(rules, rule{call: call})
	}
	return rules
}

func equals(index, value int) argumentTest { return argumentTest{index, ^uint32(0), uint32(value)} }

func hasBits(index int, bits uint32) argumentTest { return argumentTest{index, bits, bits} }

// running is what Go's runtime, glibc's threads and the bus need in the process pid.
// The first rule that fits a call decides it.
func running(pid int) []rule {
	return slices.Concat(
		// Descriptors that are already open.
		allow(unix.SYS_READ, unix.SYS_WRITE, unix.SYS_PREAD64, unix.SYS_PWRITE64, unix.SYS_FSYNC, unix.SYS_FDATASYNC),
		allow(unix.SYS_CLOSE, unix.SYS_SENDMSG, unix.SYS_RECVMSG, unix.SYS_SHUTDOWN),
		allow(unix.SYS_PPOLL, unix.SYS_EPOLL_CREATE1, unix.SYS_EPOLL_CTL, unix.SYS_EPOLL_PWAIT, unix.SYS_EVENTFD2),
		allowOwnDescriptorFlags(unix.SYS_FCNTL),
		// Threads and signals.
		allow(unix.SYS_FUTEX, unix.SYS_GETTID, unix.SYS_GETPID, unix.SYS_SCHED_YIELD, unix.SYS_SCHED_GETAFFINITY),
		allow(unix.SYS_RSEQ, unix.SYS_SET_ROBUST_LIST, unix.SYS_RESTART_SYSCALL, unix.SYS_EXIT, unix.SYS_EXIT_GROUP),
		allow(unix.SYS_RT_SIGACTION, unix.SYS_RT_SIGPROCMASK, unix.SYS_RT_SIGRETURN, unix.SYS_SIGALTSTACK),
		// Time and chance.
		allow(unix.SYS_CLOCK_GETTIME, unix.SYS_CLOCK_NANOSLEEP, unix.SYS_NANOSLEEP, unix.SYS_GETRANDOM),
		// Memory. Shared pages can be kept without being resident, and so outside a quota.
		[]rule{{call: sysMmap, when: hasBits(3, unix.MAP_SHARED|unix.MAP_ANONYMOUS), refuse: unix.EPERM}},
		allow(sysMmap, unix.SYS_MUNMAP, unix.SYS_MPROTECT, unix.SYS_MADVISE, unix.SYS_BRK),
		[]rule{
			{call: unix.SYS_CLONE, when: hasBits(0, unix.CLONE_THREAD)}, // no new process
			{call: unix.SYS_CLONE3, refuse: unix.ENOSYS},                // a filter cannot read its flags; glibc then uses clone
			{call: unix.SYS_TGKILL, when: equals(0, pid)},
			{call: unix.SYS_PRLIMIT64, when: equals(0, 0)},
		},
		runningHere(),
	)
}

// allowOwnDescriptorFlags leaves out F_SETOWN, which would have the kernel signal a neighbour.
func allowOwnDescriptorFlags(fcntl uint32) (rules []rule) {
	for _, command := range []int{unix.F_DUPFD, unix.F_DUPFD_CLOEXEC, unix.F_GETFD, unix.F_SETFD, unix.F_GETFL, unix.F_SETFL} {
		rules = append(rules, rule{call: fcntl, when: equals(1, command)})
	}
	return rules
}

// loading is what a program needs besides, until it reaches Enter. Landlock
// decides what it can open, run and signal.
func loading() []rule {
	return slices.Concat(
		allow(unix.SYS_EXECVE, unix.SYS_OPENAT, unix.SYS_FSTAT, unix.SYS_GETDENTS64, unix.SYS_LSEEK),
		allow(unix.SYS_SET_TID_ADDRESS, unix.SYS_UNAME, unix.SYS_PRCTL, unix.SYS_SECCOMP, unix.SYS_GETPPID),
		allow(unix.SYS_LANDLOCK_CREATE_RULESET, unix.SYS_LANDLOCK_ADD_RULE, unix.SYS_LANDLOCK_RESTRICT_SELF),
		allow(unix.SYS_TKILL), // it takes Landlock to every thread of a cgo program
		loadingHere(),
	)
}
