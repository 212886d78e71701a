package sandbox

import "golang.org/x/sys/unix"

const (
	architecture = unix.AUDIT_ARCH_X86_64
	sysMmap      = unix.SYS_MMAP
)

func runningHere() []rule { return nil }

func loadingHere() []rule { return allow(unix.SYS_NEWFSTATAT, unix.SYS_ARCH_PRCTL) }
