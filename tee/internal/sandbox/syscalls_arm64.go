package sandbox

import "golang.org/x/sys/unix"

const (
	architecture = unix.AUDIT_ARCH_AARCH64
	sysMmap      = unix.SYS_MMAP
)

func runningHere() []rule { return nil }

func loadingHere() []rule { return allow(unix.SYS_FSTATAT) }
