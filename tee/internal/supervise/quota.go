package supervise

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

// A Quota limits the memory of a process.
type Quota struct {
	Process *os.Process
	Bytes   int64 // zero for no limit
	Kill    func(cause string)
}

// Enforce kills the process when it has too much, until stop returns.
func (q Quota) Enforce() (stop func()) {
	if q.Bytes == 0 {
		return func() {}
	}
	var stopping atomic.Bool
	thread, done := make(chan int), make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		thread <- unix.Gettid()
		for !stopping.Load() && q.isKept() {
			step := unix.NsecToTimespec(quotaStep.Nanoseconds())
			if err := unix.ClockNanosleep(cpuClock(q.Process.Pid), 0, &step, nil); err != nil && !errors.Is(err, unix.EINTR) {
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

// isKept kills the process if not.
func (q Quota) isKept() bool {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", q.Process.Pid))
	if err != nil {
		q.Kill(fmt.Sprintf("its memory quota cannot be kept: %v", err))
		return false
	}
	if statusField(status, "RssAnon") == "" { // it is ending, or its first thread has and left it unmeasurable
		_ = q.Process.Kill() // it may have ended already
		return false
	}
	var used int64
	for _, field := range []string{"RssAnon", "RssShmem", "VmSwap", "VmPTE"} {
		kibibytes, _ := strconv.ParseInt(statusField(status, field), 10, 64) // zero if this kernel has no such field
		used += kibibytes << 10
	}
	if used > q.Bytes {
		q.Kill(fmt.Sprintf("it took more than its memory quota of %d MiB", q.Bytes>>20))
		return false
	}
	return true
}
