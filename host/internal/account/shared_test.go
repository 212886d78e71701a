package account

import (
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestEitherLockHoldsOffAGuess(t *testing.T) {
	for name, hold := range map[string]struct {
		file  string
		flags int
		lock  func(fd uintptr) error
	}{
		"the first release's": {".", os.O_RDONLY, func(fd uintptr) error { return unix.Flock(int(fd), unix.LOCK_EX) }},
		"the one that NFS carries": {lockName, os.O_RDWR | os.O_CREATE, func(fd uintptr) error {
			return unix.FcntlFlock(fd, unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK})
		}},
	} {
		dir := t.TempDir()
		held, err := os.OpenFile(filepath.Join(dir, hold.file), hold.flags, 0o600)
		if err != nil || hold.lock(held.Fd()) != nil {
			t.Fatal(name, "cannot be taken", err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		if newDevice(dir).Guess(ctx, 0, func() error { return nil }) == nil {
			t.Errorf("a guess got past %s lock", name)
		}
		cancel()
		held.Close()
	}
}

// asUser runs work with a user's and a group's rights to files, on a thread that ends with it.
func asUser(uid, gid int, work func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		_ = unix.Setfsgid(gid) // these report no failure, which the test of a stranger would show
		_ = unix.Setfsuid(uid)
		work()
	}()
	<-done
}

func TestUnixUsersOfOneGroupShareACount(t *testing.T) {
	if os.Getuid() != 0 {
		t.Skip("only root can act as several users")
	}
	const group = 54321
	for name, c := range map[string]struct {
		mode  fs.FileMode
		below string
	}{
		"setgid": {0o770 | fs.ModeSetgid, ""}, "plain": {0o770, ""}, "sticky": {0o770 | fs.ModeSticky, ""}, "made by a device": {0o770, "a/b"},
	} {
		top := t.TempDir()
		if os.Chmod(filepath.Dir(top), 0o755) != nil || os.Chown(top, 0, group) != nil || os.Chmod(top, c.mode) != nil {
			t.Fatal("cannot set up", top)
		}
		dir := filepath.Join(top, c.below)
		for i := range 5 {
			asUser(1001+i%2, group, func() { newDevice(dir).fail(t, 1) })
		}
		if wait, err := newDevice(dir).Wait(0); wait != 10*time.Minute || err != nil {
			t.Errorf("%s: got %v, %v", name, wait, err)
		}
		asUser(1003, group+1, func() {
			if _, err := newDevice(dir).Wait(0); err == nil {
				t.Errorf("%s: a stranger reads the store", name)
			}
		})
	}
}

func TestAFileOfTheFirstReleaseIsSharedOnceItsDirectoryIs(t *testing.T) {
	dir := t.TempDir()
	for _, c := range []struct{ dir, file fs.FileMode }{{0o700, 0o600}, {0o770, 0o660}} {
		if err := os.Chmod(dir, c.dir); err != nil {
			t.Fatal(err)
		}
		if err := newDevice(dir).Reserve(t.Context(), 0); err != nil {
			t.Fatal(err)
		}
		if info, err := os.Stat(filepath.Join(dir, fileName(0))); err != nil || info.Mode() != c.file {
			t.Errorf("in a directory of mode %o: got %v, %v", c.dir, info, err)
		}
	}
}
