package sandbox

import "golang.org/x/sys/unix"

const (
	architecture = unix.AUDIT_ARCH_ARM
	sysMmap      = unix.SYS_MMAP2
	sysSetTLS    = 0xf0005 // __ARM_NR_set_tls, which package unix lacks
)

func runningHere() []rule {
	return append(allowOwnDescriptorFlags(unix.SYS_FCNTL64), allow(
		unix.SYS_SIGRETURN, unix.SYS_FUTEX_TIME64, unix.SYS_PPOLL_TIME64,
		unix.SYS_CLOCK_GETTIME64, unix.SYS_CLOCK_NANOSLEEP_TIME64,
	)...)
}

func loadingHere() []rule {
	return allow(unix.SYS_OPEN, unix.SYS_FSTAT64, unix.SYS_FSTATAT64, unix.SYS_STATX, unix.SYS__LLSEEK, unix.SYS_UGETRLIMIT, sysSetTLS)
}
