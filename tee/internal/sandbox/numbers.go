package sandbox

import "golang.org/x/sys/unix"

// An architecture is one for which the rules are written. All are little-endian.
type architecture struct {
	id     uint32 // as the kernel tells it to a filter
	number func(systemCall) int
}

func architectures() map[string]architecture {
	return map[string]architecture{
		"amd64": {unix.AUDIT_ARCH_X86_64, func(c systemCall) int { return c.amd64 }},
		"arm64": {unix.AUDIT_ARCH_AARCH64, func(c systemCall) int { return c.arm64 }},
		"arm":   {unix.AUDIT_ARCH_ARM, func(c systemCall) int { return c.arm }},
	}
}

// numberOf returns none if the architecture has no such call.
func (a architecture) numberOf(name string) int {
	for _, call := range systemCalls {
		if call.name == name {
			return a.number(call)
		}
	}
	return none
}

const none = -1

type systemCall struct {
	name              string
	amd64, arm64, arm int
}

// systemCalls are those that a rule names. A library's full tables would cost each
// process 160 KiB at its start; a test holds these against them.
var systemCalls = []systemCall{
	{"_llseek", none, none, 140},
	{"arch_prctl", 158, none, none},
	{"brk", 12, 214, 45},
	{"clock_gettime", 228, 113, 263},
	{"clock_gettime64", none, none, 403},
	{"clock_nanosleep", 230, 115, 265},
	{"clock_nanosleep_time64", none, none, 407},
	{"clone", 56, 220, 120},
	{"clone3", 435, 435, 435},
	{"close", 3, 57, 6},
	{"epoll_create1", 291, 20, 357},
	{"epoll_ctl", 233, 21, 251},
	{"epoll_pwait", 281, 22, 346},
	{"eventfd2", 290, 19, 356},
	{"execve", 59, 221, 11},
	{"exit", 60, 93, 1},
	{"exit_group", 231, 94, 248},
	{"fcntl", 72, 25, 55},
	{"fcntl64", none, none, 221},
	{"fdatasync", 75, 83, 148},
	{"fstat", 5, 80, 108},
	{"fstat64", none, none, 197},
	{"fstatat", none, 79, none},
	{"fstatat64", none, none, 327},
	{"fsync", 74, 82, 118},
	{"futex", 202, 98, 240},
	{"futex_time64", none, none, 422},
	{"getdents64", 217, 61, 217},
	{"getpid", 39, 172, 20},
	{"getppid", 110, 173, 64},
	{"getrandom", 318, 278, 384},
	{"gettid", 186, 178, 224},
	{"landlock_add_rule", 445, 445, 445},
	{"landlock_create_ruleset", 444, 444, 444},
	{"landlock_restrict_self", 446, 446, 446},
	{"lseek", 8, 62, 19},
	{"madvise", 28, 233, 220},
	{"mmap", 9, 222, none},
	{"mmap2", none, none, 192},
	{"mprotect", 10, 226, 125},
	{"munmap", 11, 215, 91},
	{"nanosleep", 35, 101, 162},
	{"newfstatat", 262, none, none},
	{"open", 2, none, 5},
	{"openat", 257, 56, 322},
	{"ppoll", 271, 73, 336},
	{"ppoll_time64", none, none, 414},
	{"prctl", 157, 167, 172},
	{"pread64", 17, 67, 180},
	{"prlimit64", 302, 261, 369},
	{"pwrite64", 18, 68, 181},
	{"read", 0, 63, 3},
	{"recvmsg", 47, 212, 297},
	{"restart_syscall", 219, 128, 0},
	{"rseq", 334, 293, 398},
	{"rt_sigaction", 13, 134, 174},
	{"rt_sigprocmask", 14, 135, 175},
	{"rt_sigreturn", 15, 139, 173},
	{"sched_getaffinity", 204, 123, 242},
	{"sched_yield", 24, 124, 158},
	{"seccomp", 317, 277, 383},
	{"sendmsg", 46, 211, 296},
	{"set_robust_list", 273, 99, 338},
	{"set_tid_address", 218, 96, 256},
	{"set_tls", none, none, 983045},
	{"shutdown", 48, 210, 293},
	{"sigaltstack", 131, 132, 186},
	{"sigreturn", none, none, 119},
	{"statx", 332, 291, 397},
	{"tgkill", 234, 131, 268},
	{"tkill", 200, 130, 238},
	{"ugetrlimit", none, none, 191},
	{"uname", 63, 160, 122},
	{"write", 1, 64, 4},
}
