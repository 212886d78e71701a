//go:build !amd64 && !arm64 && !arm

package sandbox

// No filter is written for this architecture, so seccomp is reported to be off.
const (
	architecture = 0
	sysMmap      = 0
)

func runningHere() []rule { return nil }

func loadingHere() []rule { return nil }
