package testenv

import (
	"os"
	"runtime"
	"slices"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// CompareAfterIdling measures a raw system call and its standard counterpart as an app
// makes them: on one thread, woken from idling by a descriptor. Only then has the standard
// one a thread of Go's runtime to wake. It reports each one's median time, and the mean
// processor time of the whole process, waking included.
func CompareAfterIdling(b *testing.B, raw, standard func() error) {
	const batch = 20
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	idle := newAlarm(b)
	sides := []struct {
		name  string
		call  func() error
		times []time.Duration
		cpu   time.Duration
	}{{name: "raw", call: raw}, {name: "standard", call: standard}}
	for b.Loop() {
		for i := range sides {
			side := &sides[i]
			idle()
			before := processorTime()
			for range batch {
				start := time.Now()
				if err := side.call(); err != nil {
					b.Fatal(err)
				}
				side.times = append(side.times, time.Since(start))
				idle()
			}
			side.cpu += processorTime() - before
		}
	}
	b.ReportMetric(0, "ns/op")
	for _, side := range sides {
		slices.Sort(side.times)
		b.ReportMetric(float64(side.times[len(side.times)/2]), side.name+"-ns")
		b.ReportMetric(float64(side.cpu)/float64(len(side.times)), side.name+"-cpu-ns")
	}
}

// newAlarm returns a function that waits for the next of a series of ticks. Unlike
// time.Sleep, it leaves the rest of Go's runtime asleep.
func newAlarm(b *testing.B) (wait func()) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		b.Fatal(err)
	}
	file := os.NewFile(uintptr(fd), "alarm")
	b.Cleanup(func() { file.Close() })
	period := unix.NsecToTimespec(2 * time.Millisecond.Nanoseconds())
	if err := unix.TimerfdSettime(fd, 0, &unix.ItimerSpec{Interval: period, Value: period}, nil); err != nil {
		b.Fatal(err)
	}
	alarm, _ := file.SyscallConn() // fails only for a nil file
	return func() {
		_ = alarm.Read(func(fd uintptr) bool { // fails only once it is closed
			var ticks uint64
			_, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&ticks)), unsafe.Sizeof(ticks))
			return errno != unix.EAGAIN
		})
	}
}

func processorTime() time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &used) // every Linux has it
	return time.Duration(used.Nano())
}
