package supervise

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

const stoppedBySignal = "a signal has stopped its process"

// Vitals are what the kernel says of a process. Those that it hides are zero.
type Vitals struct {
	stopped  bool // by a signal or a debugger
	debugged bool
	working  bool // a thread wants a processor, or waits for a disk
	cpu      time.Duration
}

// ReadVitals looks at a process.
func ReadVitals(pid int) (v Vitals) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid)) // the pattern is well formed
	for _, thread := range threads {
		status, err := os.ReadFile(thread)
		if err != nil { // it has just ended
			continue
		}
		switch statusField(status, "State") {
		case "T", "t":
			v.stopped = true
		case "R", "D":
			v.working = true
		}
		if tracer := statusField(status, "TracerPid"); tracer != "" && tracer != "0" {
			v.debugged = true
		}
	}
	var used unix.Timespec
	if unix.ClockGettime(cpuClock(pid), &used) == nil {
		v.cpu = time.Duration(used.Nano())
	}
	return v
}

// statusField returns the first word of a field in a status file of /proc, or "".
func statusField(status []byte, name string) string {
	_, rest, _ := bytes.Cut(status, []byte("\n"+name+":"))
	for word := range bytes.FieldsSeq(rest) {
		return string(word)
	}
	return ""
}

// cpuClock is clock_getcpuclockid(3): the clock that runs while a process does.
func cpuClock(pid int) int32 {
	const scheduled = 2 // CPUCLOCK_SCHED
	return int32(^pid<<3 | scheduled)
}

// Fault says why an app is not answering, or is empty if it is.
func (v Vitals) Fault(silence time.Duration) string {
	switch {
	case v.stopped && v.debugged:
		return "a debugger holds its process"
	case v.stopped:
		return stoppedBySignal
	case silence > 0:
		return fmt.Sprintf("it has answered no call for %v", silence.Round(time.Second))
	}
	return ""
}
