package account

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/settings"
)

type device struct {
	*Store
	now time.Time
}

func newDevice(dir string) *device {
	d := &device{now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)}
	d.Store = New(dir, settings.DefaultAccount(), func() time.Time { return d.now })
	return d
}

func wrong() error { return &calls.Refused{Result: calls.Wrong} }

func (d *device) fail(t *testing.T, times int) {
	for range times {
		_ = d.Guess(t.Context(), 0, wrong)
	}
}

func (d *device) wantWait(t *testing.T, want time.Duration) {
	t.Helper()
	if got, err := d.Wait(0); got != want || err != nil {
		t.Fatalf("got %v, %v; want %v", got, err, want)
	}
}

func TestOnlyFailuresWithinTheWindowAndSinceASuccessCount(t *testing.T) {
	d := newDevice(t.TempDir())
	d.fail(t, 4)
	d.now = d.now.Add(10 * time.Minute)
	d.fail(t, 4)
	if err := d.Guess(t.Context(), 0, func() error { return nil }); err != nil {
		t.Fatal(err)
	}
	d.fail(t, 4)
	d.wantWait(t, 0)
	d.fail(t, 1)
	d.wantWait(t, 10*time.Minute)
}

func TestAttemptsInALockoutNeitherCountNorExtendIt(t *testing.T) {
	d := newDevice(t.TempDir())
	d.fail(t, 5)
	d.now = d.now.Add(9 * time.Minute)
	d.fail(t, 20)
	d.wantWait(t, time.Minute)
	d.now = d.now.Add(time.Minute)
	d.fail(t, 4)
	d.wantWait(t, 0)
}

func TestASlowCalendarDoesNotLengthenALockout(t *testing.T) {
	dir := t.TempDir()
	fast, slow := newDevice(dir), newDevice(dir)
	fast.now = fast.now.AddDate(1, 0, 0)
	fast.fail(t, 5)
	slow.wantWait(t, 10*time.Minute)
	slow.now = slow.now.Add(10 * time.Minute)
	slow.wantWait(t, 0)
	fast.wantWait(t, 10*time.Minute)
}

func TestDevicesThatRaceGetFiveGuessesBetweenThem(t *testing.T) {
	dir := t.TempDir()
	var compared atomic.Int32
	var devices sync.WaitGroup
	for range 12 {
		devices.Go(func() {
			_ = newDevice(dir).Guess(t.Context(), 0, func() error { compared.Add(1); return wrong() })
		})
	}
	if devices.Wait(); compared.Load() != 5 {
		t.Errorf("%d guesses were compared", compared.Load())
	}
}

func TestTheCountIsOnDiskBeforeTheGuess(t *testing.T) {
	dir := t.TempDir()
	d := newDevice(dir)
	d.fail(t, 4)
	_ = d.Guess(t.Context(), 0, func() error {
		newDevice(dir).wantWait(t, 10*time.Minute)
		return nil
	})
	d.wantWait(t, 0)
}

func TestADamagedAccountAllowsNoGuess(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "user.0"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := newDevice(dir).Guess(t.Context(), 0, wrong); err == nil || errors.As(err, new(*calls.Refused)) {
		t.Errorf("got %v", err)
	}
}

func TestAGuessThatTheDeviceCouldNotCountIsTakenBack(t *testing.T) {
	d := newDevice(t.TempDir())
	d.fail(t, 4)
	if err := d.Guess(t.Context(), 0, func() error { return calls.ErrUncounted }); !errors.Is(err, calls.ErrUncounted) {
		t.Fatal(err)
	}
	d.wantWait(t, 0)
	d.fail(t, 1)
	d.wantWait(t, 10*time.Minute)
}
