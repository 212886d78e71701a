// Package clock is the secure clock: milliseconds since the device booted,
// ticking while the machine is suspended.
//
// Every app and host service of a device reads the same clock, so a token that
// Gatekeeper stamps has the same age in KeyMint. It lives in a page of shared
// memory that only its [Source] can write.
package clock

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxUptime keeps sums of times and waits inside a time.Duration.
const maxUptime = 200 * 365 * 24 * time.Hour

// page is the shared memory. Apps built against an earlier release map it too,
// so fields may only be appended.
type page struct {
	boot   uint64
	manual uint64       // not zero: time stands still
	wall   int64        // Unix milliseconds at boot
	offset atomic.Int64 // nanoseconds: the uptime if manual, else uptime less CLOCK_BOOTTIME
}

// A Clock tells the time of one boot.
type Clock struct{ page *page }

// Open maps the clock in a file from [Source.File], read-only.
func Open(file *os.File) (*Clock, error) { return mapPage(file, unix.PROT_READ) }

func mapPage(file *os.File, protection int) (*Clock, error) {
	memory, err := unix.Mmap(int(file.Fd()), 0, int(unsafe.Sizeof(page{})), protection, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("mapping the secure clock: %w", err)
	}
	c := &Clock{(*page)(unsafe.Pointer(&memory[0]))}
	runtime.AddCleanup(c, func(memory []byte) { _ = unix.Munmap(memory) }, memory)
	return c, nil
}

// Now returns the time since boot, in whole milliseconds.
func (c *Clock) Now() time.Duration {
	defer runtime.KeepAlive(c)
	now := time.Duration(c.page.offset.Load())
	if c.page.manual == 0 {
		now += machineUptime()
	}
	return now.Truncate(time.Millisecond)
}

// Boot returns a random number that tells this boot from every other.
func (c *Clock) Boot() uint64 {
	defer runtime.KeepAlive(c)
	return c.page.boot
}

// Date returns the calendar time at boot plus [Clock.Now]. The calendar is the
// host's word, so no rate limit of the TEE depends on it.
func (c *Clock) Date() time.Time {
	defer runtime.KeepAlive(c)
	return time.UnixMilli(c.page.wall).Add(c.Now())
}

func machineUptime() time.Duration {
	var now unix.Timespec
	// Raw, because telling the scheduler would wake a thread on every reading.
	if _, _, errno := unix.RawSyscall(unix.SYS_CLOCK_GETTIME, unix.CLOCK_BOOTTIME, uintptr(unsafe.Pointer(&now)), 0); errno != 0 {
		panic(errno) // every Linux that Go supports has this clock
	}
	return time.Duration(now.Nano())
}

// A Source owns a clock.
type Source struct {
	*Clock
	file *os.File
	mu   sync.Mutex
}

// Start begins a new boot at the given date, with the clock at zero. A manual
// clock moves only by [Source.Advance].
func Start(date time.Time, manual bool) (*Source, error) {
	fd, err := unix.MemfdCreate("swtee-clock", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, explainFailure(err)
	}
	s := &Source{file: os.NewFile(uintptr(fd), "clock")}
	if err := s.share(); err != nil {
		s.Close()
		return nil, explainFailure(err)
	}
	var boot [8]byte
	_, _ = rand.Read(boot[:]) // never fails
	s.page.boot, s.page.wall = binary.BigEndian.Uint64(boot[:]), date.UnixMilli()
	if manual {
		s.page.manual = 1
	} else {
		s.page.offset.Store(-int64(machineUptime()))
	}
	return s, nil
}

// explainFailure knows an old kernel by what it lacks, since vendors backport. Of all
// that a device cannot do without, F_SEAL_FUTURE_WRITE came last.
func explainFailure(err error) error {
	var system unix.Utsname
	if (errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.EINVAL)) && unix.Uname(&system) == nil {
		release := unix.ByteSliceToString(system.Release[:])
		return fmt.Errorf("swtee needs Linux 5.1 or later, and this kernel (%s) cannot seal the secure clock's memory: %w", release, err)
	}
	return fmt.Errorf("making the secure clock: %w", err)
}

// share maps the page, and then seals it against every other writer.
func (s *Source) share() (err error) {
	if err := s.file.Truncate(int64(os.Getpagesize())); err != nil {
		return err
	}
	if s.Clock, err = mapPage(s.file, unix.PROT_READ|unix.PROT_WRITE); err != nil {
		return err
	}
	const seals = unix.F_SEAL_FUTURE_WRITE | unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_SEAL
	_, err = unix.FcntlInt(s.file.Fd(), unix.F_ADD_SEALS, seals)
	return err
}

// Advance moves the clock forward, to at most 200 years after boot.
func (s *Source) Advance(d time.Duration) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if d < 0 {
		return fmt.Errorf("the secure clock cannot go back (%v)", d)
	}
	if d > maxUptime-s.Now() {
		return fmt.Errorf("the secure clock stops 200 years after boot")
	}
	s.page.offset.Add(int64(d))
	return nil
}

// File returns the descriptor with which another process can [Open] the clock.
func (s *Source) File() *os.File { return s.file }

// Close releases the descriptor. The clock stays readable.
func (s *Source) Close() error { return s.file.Close() }
