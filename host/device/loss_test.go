package device

import (
	"context"
	"errors"
	"maps"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
)

func olderSystem() settings.Settings {
	boot := settings.DefaultBoot()
	boot.OSPatchlevel = 202401
	return settings.Settings{Boot: &boot}
}

func TestOnlyARightGuessUpgradesAProtector(t *testing.T) {
	for _, gatekeeperPrimary := range []bool{false, true} {
		p, ctx := newPhone(newBench(t)), t.Context()
		p.config.Settings = olderSystem()
		p.config.Settings.Lock.GatekeeperPrimary = gatekeeperPrimary
		p.secure()
		token, err := p.lock.NewRecoveryToken(ctx, 0, oldPIN())
		p.must(err)
		if log := p.restart(settings.Settings{}); !strings.Contains(log, "setting=boot.os_patch_level was=202401 now=202512") {
			t.Errorf("the log is %q", log)
		}
		before, _ := p.control.Status(ctx)
		p.guessWrong(1)
		p.want("a wrong token", p.lock.Recover(ctx, 0, strings.Repeat("A", 32), newPIN()), locksettings.Wrong)
		if after, _ := p.control.Status(ctx); after.Storage.Files != before.Storage.Files {
			t.Errorf("secure storage went from %d files to %d", before.Storage.Files, after.Storage.Files)
		}
		p.restart(olderSystem())
		p.must(p.unlock())
		p.must(p.lock.Recover(ctx, 0, token, oldPIN()))

		p.restart(settings.Settings{})
		p.must(errors.Join(p.unlock(), p.sign()))
		p.restart(olderSystem())
		err = p.unlock()
		if err == nil || !strings.Contains(err.Error(), "os_patch_level 202512, and the system 202401") ||
			!strings.Contains(ipc.AsError(err).Remedy, "os_patch_level = 202512") {
			t.Errorf("on the older system: %+v", ipc.AsError(err))
		}
		if status, _ := p.lock.Status(ctx, 0); status.Failures != 0 {
			t.Errorf("that cost %d guesses", status.Failures)
		}
	}
}

func TestARecoveryTokenEndsOnlyOnceItsSuccessorIsDelivered(t *testing.T) {
	errLost := errors.New("the paper tore")
	for name, c := range map[string]struct {
		deliver            func(phone) error
		oldWorks, newWorks bool
	}{
		"delivered": {func(phone) error { return nil }, false, true},
		"lost":      {func(phone) error { return errLost }, true, false},
		"cut short": {func(p phone) error { p.off(); return nil }, true, true},
	} {
		p, ctx := newPhone(newBench(t)), t.Context()
		p.secure()
		old, err := p.lock.NewRecoveryToken(ctx, 0, oldPIN())
		p.must(err)
		var offered string
		err = p.lock.DeliverRecoveryToken(ctx, 0, oldPIN(), func(token string) error {
			offered = token
			return c.deliver(p)
		})
		if (err != nil) != c.oldWorks {
			t.Errorf("%s: got %v", name, err)
		}
		p.restart(settings.Settings{})
		oldErr, newErr := p.lock.Recover(ctx, 0, old, oldPIN()), p.lock.Recover(ctx, 0, offered, oldPIN())
		if (oldErr == nil) != c.oldWorks || (newErr == nil) != c.newWorks {
			t.Errorf("%s: the old token gave %v, and the new %v", name, oldErr, newErr)
		}
		p.must(p.lock.RevokeRecoveryToken(ctx, 0, oldPIN()))
		if err := p.lock.Recover(ctx, 0, offered, oldPIN()); !errors.Is(err, locksettings.ErrNoRecoveryToken) {
			t.Errorf("%s, then revoked: %v", name, err)
		}
	}
}

func TestPowerCutInLockTokenLeavesTheUserOneThatWorks(t *testing.T) {
	longSweep(t, func(b *bench) trial {
		p := newPhone(b)
		p.secure()
		first, err := p.lock.NewRecoveryToken(t.Context(), 0, oldPIN())
		b.must(err)
		var onPaper string
		return trial{
			func() bool {
				onPaper = first
				return p.lock.DeliverRecoveryToken(t.Context(), 0, oldPIN(), func(token string) error {
					onPaper = token
					return nil
				}) == nil
			},
			func(bool) error { return p.lock.Recover(t.Context(), 0, onPaper, newPIN()) },
		}
	})
}

func TestWhoeverIsEnrolledUnlocksWithTheDiskAndTheStoreFull(t *testing.T) {
	for _, gatekeeperPrimary := range []bool{false, true} {
		p := newPhone(newBench(t))
		p.config.Settings = olderSystem()
		p.config.Settings.Lock.GatekeeperPrimary = gatekeeperPrimary
		p.secure()
		p.enrollThumb()
		p.fillStore()
		p.disk.SetFull(true)
		p.guessWrong(5)
		p.restart(settings.Settings{}) // an update, which no key has followed yet
		p.want("the count was kept", p.unlock(), locksettings.Throttled)
		p.advance(time.Minute)
		for range 20 { // more often than the reserve has blocks
			p.must(errors.Join(p.unlock(), p.sign(), p.touch("thumb")))
		}
		if err := p.files().Write(t.Context(), "new", nil); !errors.Is(err, securestorage.ErrFull) {
			t.Errorf("the store is no longer full: %v", err)
		}
	}
}

func TestADeviceKeepsToTheDirectoryThatItLocked(t *testing.T) {
	for name, takeAway := range map[string]func(dir string) error{
		"removed": os.RemoveAll,
		"moved":   func(dir string) error { return os.Rename(dir, dir+".moved") },
	} {
		t.Run(name, func(t *testing.T) {
			testenv.Need(t, "swtpm")
			t.Parallel()
			old := newPhone(newBench(t))
			old.config.Rig = nil
			old.secure()
			old.must(takeAway(old.config.Dir))
			next, err := Start(t.Context(), old.config)
			old.must(err)
			defer next.Close()
			untouched := contents(disk.Dir(old.config.Dir), "host")
			_ = disk.Save(old.device.machine.disk, "host/stray", 1, 0)

			patient, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			if err := old.device.Wait(patient); err == nil || !strings.Contains(err.Error(), "removed or moved") {
				t.Errorf("the old device ended with %v", err)
			}
			old.off()
			if !maps.Equal(untouched, contents(disk.Dir(old.config.Dir), "host")) {
				t.Error("the old device wrote into the new")
			}
			if status, err := old.lock.Status(t.Context(), 0); err != nil || status.Type != locksettings.TypeNone {
				t.Errorf("the new device says %+v, %v", status, err)
			}
		})
	}
}
