package clock

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/internal/testenv"
)

func TestAnOldKernelIsToldWhichOneIsNeeded(t *testing.T) {
	for errno, want := range map[unix.Errno]bool{unix.EINVAL: true, unix.ENOSYS: true, unix.EMFILE: false} {
		if err := explainFailure(errno); strings.Contains(err.Error(), "Linux 5.1") != want {
			t.Errorf("got %v", err)
		}
	}
}

// BenchmarkUptime is the reason for the raw system call.
func BenchmarkUptime(b *testing.B) {
	raw := func() error {
		machineUptime()
		return nil
	}
	testenv.CompareAfterIdling(b, raw, func() error { return unix.ClockGettime(unix.CLOCK_BOOTTIME, new(unix.Timespec)) })
}
