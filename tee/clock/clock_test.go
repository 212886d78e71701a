package clock_test

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/tee/clock"
)

func start(t *testing.T, manual bool) *clock.Source {
	t.Helper()
	source, err := clock.Start(time.UnixMilli(5000), manual)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { source.Close() })
	return source
}

func TestReadersSeeTheSourceMove(t *testing.T) {
	source := start(t, true)
	reader, err := clock.Open(source.File())
	if err != nil {
		t.Fatal(err)
	}
	if err := source.Advance(time.Hour + time.Microsecond); err != nil {
		t.Fatal(err)
	}
	if reader.Now() != time.Hour || reader.Boot() != source.Boot() || !reader.Date().Equal(time.UnixMilli(5000).Add(time.Hour)) {
		t.Errorf("the reader has %v and %v", reader.Now(), reader.Date())
	}
}

func TestARunningClockTicksFromItsOwnBoot(t *testing.T) {
	before := time.Now()
	source := start(t, false)
	for source.Now() == 0 {
		time.Sleep(time.Millisecond)
	}
	if now := source.Now(); now > time.Since(before)+time.Second || source.Boot() == start(t, false).Boot() {
		t.Errorf("it reads %v, or shares its boot", now)
	}
}

func TestTheClockNeitherGoesBackNorOverflows(t *testing.T) {
	source := start(t, true)
	for _, by := range []time.Duration{-1, 1<<63 - 1} {
		if source.Advance(by) == nil || source.Now() != 0 {
			t.Errorf("it moved by %v", by)
		}
	}
}

func TestAnAppCannotSetTheClock(t *testing.T) {
	file := start(t, true).File()
	if _, err := file.WriteAt([]byte{1}, 24); err == nil {
		t.Error("the page can be written")
	}
	if _, err := unix.Mmap(int(file.Fd()), 0, 32, unix.PROT_WRITE, unix.MAP_SHARED); err == nil {
		t.Error("the page can be mapped for writing")
	}
}
