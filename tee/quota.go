package tee

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A memory quota is kept from outside the process, by measuring it. A cgroup needs
// privileges, and resource limits count address space, of which Go takes far more than it uses.
//
// Filling memory takes processor time, so the process is measured after each quotaStep of
// that, and never while it is idle.
const quotaStep = 5 * time.Millisecond

// enforceQuota kills the process when it has more memory than its spec allows, until stop returns.
func (p *process) enforceQuota() (stop func()) {
	if p.spec.Memory == 0 {
		return func() {}
	}
	var stopping atomic.Bool
	thread, done := make(chan int), make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		thread <- unix.Gettid()
		for !stopping.Load() && p.withinQuota() {
			step := unix.NsecToTimespec(quotaStep.Nanoseconds())
			if err := unix.ClockNanosleep(cpuClock(p.cmd.Process.Pid), 0, &step, nil); err != nil && !errors.Is(err, unix.EINTR) {
				time.Sleep(quotaStep) // this kernel has no such clock
			}
		}
	}()
	sleeper := <-thread
	return func() {
		stopping.Store(true)
		for {
			// A dead process's clock stands still, so only a signal ends the sleep. Go ignores this one.
			_ = unix.Tgkill(os.Getpid(), sleeper, unix.SIGURG)
			select {
			case <-done:
				return
			case <-time.After(time.Millisecond):
			}
		}
	}
}

// withinQuota kills the process if not.
func (p *process) withinQuota() bool {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	if err != nil {
		p.killFor(fmt.Sprintf("its memory quota cannot be kept: %v", err))
		return false
	}
	if statusField(status, "RssAnon") == "" { // it is ending, or its first thread has and left it unmeasurable
		_ = p.cmd.Process.Kill() // it may have ended already
		return false
	}
	var used int64
	for _, field := range []string{"RssAnon", "RssShmem", "VmSwap", "VmPTE"} {
		kibibytes, _ := strconv.ParseInt(statusField(status, field), 10, 64) // zero if this kernel has no such field
		used += kibibytes << 10
	}
	if used > p.spec.Memory {
		p.killFor(fmt.Sprintf("it took more than its memory quota of %d MiB", p.spec.Memory>>20))
		return false
	}
	return true
}
