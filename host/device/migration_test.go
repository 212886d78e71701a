package device

import (
	"archive/tar"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/throttle"
)

// A releasedPhone runs on testdata/lock-v1.tar.gz, which the first release wrote on
// a bench. It has a snapshot of itself, "before", and:
//
//   - user 0, guarded by Weaver, with a bound key, a recovery token, a finger that
//     has never touched the sensor, and two failures;
//   - user 1, guarded by Gatekeeper, with three failures, of which only the software
//     limiter saw the third;
//   - Gatekeeper's uid 50, re-enrolled from "old1" to "7391", with two failures.
type releasedPhone struct {
	phone
	known struct {
		StorageKey, Old, Latest []byte
		Token                   string
	}
}

func newReleasedPhone(b *bench) releasedPhone {
	p := releasedPhone{phone: newPhone(b)}
	b.unpack("testdata/lock-v1.tar.gz", &p.known)
	return p
}

// unpack fills the disk from an archive, and decodes its known.json.
func (b *bench) unpack(name string, into any) {
	archive, err := os.Open(name)
	b.must(err)
	defer archive.Close()
	unzipped, err := gzip.NewReader(archive)
	b.must(err)
	for files := tar.NewReader(unzipped); ; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		b.must(err)
		content, err := io.ReadAll(files)
		b.must(err)
		dir := ""
		for part := range strings.SplitSeq(path.Dir(header.Name), "/") {
			dir = path.Join(dir, part)
			if dir != "." {
				b.must(disk.MakeDir(b.disk, dir))
			}
		}
		b.must(disk.WriteFile(b.disk, header.Name, content))
	}
	known, err := disk.ReadFile(b.disk, "known.json")
	b.must(errors.Join(err, json.Unmarshal(known, into)))
}

// whole checks that every count stands, and that every secret still opens.
func (p releasedPhone) whole() error {
	ctx := p.t.Context()
	first, firstErr := p.lock.Status(ctx, 0)
	second, secondErr := p.lock.Status(ctx, 1)
	direct, directErr := p.gatekeeper.Throttle(ctx, 50)
	if err := errors.Join(firstErr, secondErr, directErr); err != nil || first.Failures != 2 || second.Failures != 3 || direct.Failures != 2 {
		return fmt.Errorf("the counts are %d, %d and %d: %w", first.Failures, second.Failures, direct.Failures, err)
	}
	_, touchErr := p.fingers.Touch(ctx, 0, "thumb")
	unlocked, unlockErr := p.lock.Unlock(ctx, 0, oldPIN())
	if unlockErr == nil && unlocked.StorageKey != [32]byte(p.known.StorageKey) {
		return errors.New("the storage key has changed")
	}
	_, secondErr = p.lock.Unlock(ctx, 1, newPIN())
	_, directErr = p.gatekeeper.Verify(ctx, 50, 0, p.known.Latest, []byte("7391"))
	return errors.Join(touchErr, unlockErr, secondErr, directErr, p.sign())
}

func TestPowerCutInMigratingTheLockScreen(t *testing.T) {
	sweepRecovery(t, *fullSweep, func(b *bench) trial {
		p := newReleasedPhone(b)
		return trial{
			func() bool { return b.tryOn() == nil },
			func(bool) error {
				if err := p.whole(); err != nil {
					return err
				}
				if err := disk.Load(b.disk, userFile, 1, new(struct{})); err == nil || !strings.Contains(err.Error(), "version 2") {
					return fmt.Errorf("the first release would not refuse the user's file: %w", err)
				}
				return p.lock.Recover(t.Context(), 0, p.known.Token, newPIN())
			},
		}
	})
}

func TestPowerCutInMigratingAGatekeeperRecord(t *testing.T) {
	sweep(t, func(b *bench) trial {
		p := newReleasedPhone(b)
		b.on()
		return trial{
			func() bool {
				_, err := b.gatekeeper.Verify(t.Context(), 50, 0, p.known.Latest, []byte("0000"))
				return answered(b.gatekeeper.Explain(t.Context(), 50, err))
			},
			func(acknowledged bool) error {
				state, err := b.gatekeeper.Throttle(t.Context(), 50)
				if err := counted(state, err, false, acknowledged); err != nil {
					return err
				}
				_, oldErr := b.gatekeeper.Verify(t.Context(), 50, 0, p.known.Old, []byte("old1"))
				left, err := b.gatekeeper.Throttle(t.Context(), 50)
				return errors.Join(oldErr, err, oneOf(left.Failures, 0, 1, state.Failures == 3))
			},
		}
	})
}

func TestPowerCutInRestoringAReleasedSnapshot(t *testing.T) {
	t.Parallel()
	p, chance := newReleasedPhone(newBench(t)), rand.New(rand.NewPCG(11, 12))
	p.on().off()
	start := p.disk
	stride := 1
	if !testenv.All() {
		stride = 13
	}
	for step, finished := 1, false; !finished; step += stride {
		p.disk = start.Restart(nil)
		p.on()
		finished = p.cutAt(step, func() { _ = p.control.Restore(t.Context(), "before") })
		p.disk = p.disk.Restart(chance)
		p.on()
		if err := p.whole(); err != nil {
			t.Fatalf("cut at step %d: %v", step, err)
		}
		p.off()
	}
}

func TestAReleasedDeviceUnlocksWithItsDiskAndStoreFull(t *testing.T) {
	p := newReleasedPhone(newBench(t))
	p.disk.SetFull(true)
	p.on()
	p.fillStore()
	p.must(p.whole())
}

func TestALockoutOfTheReleaseStandsOnceItsSettingsHaveBeenSeen(t *testing.T) {
	p := newReleasedPhone(newBench(t))
	p.config.Settings.Lock.Policy = &throttle.Policy{Waits: []time.Duration{0, 0, throttle.Forever}}
	p.on().off()
	p.config.Settings.Lock.Policy = nil
	p.on()
	if _, err := p.lock.Unlock(t.Context(), 1, newPIN()); resultOf(err) != locksettings.LockedOut {
		t.Errorf("got %v", err)
	}
}

func TestWithoutItsCountFileAUserHasThePrimarysCount(t *testing.T) {
	p := newPhone(newBench(t))
	p.config.Settings.Lock.Policy = &throttle.Policy{Waits: []time.Duration{0, time.Hour}}
	p.secure()
	p.guessWrong(2)
	p.off()
	p.must(disk.Delete(p.disk, path.Join(statedir.HostDir, "locksettings", "0.count")))
	p.on()
	if status, err := p.lock.Status(t.Context(), 0); err != nil || status.Failures != 2 || status.Wait != time.Hour {
		t.Errorf("got %+v, %v", status, err)
	}
}
