package device

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/fingerprintd"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// A phone is a bench with the clients of Android's services.
type phone struct {
	*bench
	lock    *locksettings.Client
	keys    *keystore.Client
	fingers *fingerprintd.Client
}

func newPhone(b *bench) phone {
	dir := b.config.Dir
	p := phone{b, locksettings.New(Socket(dir, "locksettings")), keystore.New(Socket(dir, "keystore")), fingerprintd.New(Socket(dir, "fingerprintd"))}
	b.t.Cleanup(func() { _ = errors.Join(p.lock.Close(), p.keys.Close(), p.fingers.Close()) })
	return p
}

func oldPIN() locksettings.Credential { return locksettings.PIN("1234") }
func newPIN() locksettings.Credential { return locksettings.PIN("5678") }

// secure gives user 0 the old PIN and a key bound to it, and returns the storage key.
func (p phone) secure() [32]byte {
	ctx := p.on().t.Context()
	p.must(p.lock.Set(ctx, 0, oldPIN()))
	params, err := p.keys.Binding(ctx, 0, authtoken.Password, time.Minute)
	p.must(err)
	_, err = p.keys.Generate(ctx, 0, "bound", append(params, wire.TagRollbackResistance.Set(), wire.TagAlgorithm.Of(wire.AlgorithmEC),
		wire.TagECCurve.Of(wire.CurveP256), wire.TagPurpose.Of(wire.PurposeSign), wire.TagDigest.Of(wire.DigestSHA256)))
	p.must(err)
	unlocked, err := p.lock.Unlock(ctx, 0, oldPIN())
	p.must(err)
	return unlocked.StorageKey
}

func (p phone) sign() error { return p.signWith(0, "bound") }

func isVerdict(err error) bool { return errors.As(err, new(*locksettings.RefusedError)) }

// opens checks that exactly one of two credentials yields the storage key, that
// the bound key went the same way, and that no protector's key has leaked.
func (p phone) opens(want [32]byte, before, after locksettings.Credential, protectors int, acknowledged bool) error {
	var opened []string
	for _, credential := range []locksettings.Credential{before, after} {
		switch unlocked, err := p.lock.Unlock(p.t.Context(), 0, credential); {
		case err == nil && unlocked.StorageKey == want:
			opened = append(opened, string(credential.Secret))
		case !isVerdict(err) && !errors.Is(err, locksettings.ErrNoCredential):
			return fmt.Errorf("%q: another storage key, or %w", credential.Secret, err)
		}
	}
	if len(opened) != 1 {
		return fmt.Errorf("the credentials that open it are %q", opened)
	}
	var wantSign error
	if opened[0] == "" || len(before.Secret) == 0 {
		wantSign = keystore.ErrKeyLost
	}
	if err := p.sign(); !errors.Is(err, wantSign) {
		return fmt.Errorf("signing under %q: %w", opened[0], err)
	}
	files, err := p.disk.List("host/keystore")
	files = slices.DeleteFunc(files, func(name string) bool {
		return !strings.HasPrefix(name, "protector.") || strings.HasSuffix(name, disk.Temporary)
	})
	if len(files) != protectors {
		return fmt.Errorf("the protectors' keys are %q", files)
	}
	return errors.Join(err, oneOf(opened[0], string(before.Secret), string(after.Secret), acknowledged))
}

var fullSweep = flag.Bool("full-sweep", false, "cut every step of every recovery in the lock screen's trials, which takes minutes")

// longSweep is for an operation of many steps.
func longSweep(t *testing.T, prepare func(*bench) trial) { sweepRecovery(t, *fullSweep, prepare) }

func TestPowerCutInFirstLockSet(t *testing.T) {
	longSweep(t, func(b *bench) trial {
		p := newPhone(b.on())
		return trial{
			func() bool { return p.lock.Set(t.Context(), 0, newPIN()) == nil },
			func(acknowledged bool) error {
				unlocked, err := p.lock.Unlock(t.Context(), 0, newPIN())
				if errors.Is(err, locksettings.ErrNoCredential) && !acknowledged {
					return p.lock.Set(t.Context(), 0, oldPIN())
				}
				if status, _ := p.lock.Status(t.Context(), 0); err == nil && (status.SID == 0 || status.SID != unlocked.Token.SID) {
					return fmt.Errorf("the SID is %v, and the token's %v", status.SID, unlocked.Token.SID)
				}
				return err
			},
		}
	})
}

func TestPowerCutInLockSetAfterClear(t *testing.T) {
	longSweep(t, func(b *bench) trial {
		p := newPhone(b)
		key := p.secure()
		b.must(p.lock.Clear(t.Context(), 0, oldPIN()))
		return trial{
			func() bool { return p.lock.Set(t.Context(), 0, newPIN()) == nil },
			func(acknowledged bool) error {
				return p.opens(key, locksettings.Credential{}, newPIN(), 1, acknowledged)
			},
		}
	})
}

func TestPowerCutInLockChange(t *testing.T) {
	for name, gatekeeperPrimary := range map[string]bool{"weaver": false, "gatekeeper": true} {
		t.Run(name, func(t *testing.T) {
			longSweep(t, func(b *bench) trial {
				b.config.Settings.Lock.GatekeeperPrimary = gatekeeperPrimary
				p := newPhone(b)
				key := p.secure()
				return trial{
					func() bool { return p.lock.Change(t.Context(), 0, oldPIN(), newPIN()) == nil },
					func(acknowledged bool) error { return p.opens(key, oldPIN(), newPIN(), 1, acknowledged) },
				}
			})
		})
	}
}

func TestPowerCutInLockClear(t *testing.T) {
	longSweep(t, func(b *bench) trial {
		p := newPhone(b)
		key := p.secure()
		return trial{
			func() bool { return p.lock.Clear(t.Context(), 0, oldPIN()) == nil },
			func(acknowledged bool) error {
				return p.opens(key, oldPIN(), locksettings.Credential{}, 1, acknowledged)
			},
		}
	})
}

func TestPowerCutInLockRecover(t *testing.T) {
	longSweep(t, func(b *bench) trial {
		p := newPhone(b)
		key := p.secure()
		token, err := p.lock.NewRecoveryToken(t.Context(), 0, oldPIN())
		b.must(err)
		return trial{
			func() bool { return p.lock.Recover(t.Context(), 0, token, newPIN()) == nil },
			func(acknowledged bool) error { return p.opens(key, oldPIN(), newPIN(), 2, acknowledged) },
		}
	})
}

const userFile = "host/locksettings/0"

func TestALostFileNeverLetsSetReplaceACredential(t *testing.T) {
	p := newPhone(newBench(t))
	key := p.secure()
	saved, err := disk.ReadFile(p.disk, userFile)
	p.must(errors.Join(err, disk.Delete(p.disk, userFile), disk.Delete(p.disk, "host/gatekeeperd")))
	if err := p.lock.Set(t.Context(), 0, newPIN()); !errors.Is(err, locksettings.ErrHasCredential) {
		t.Errorf("got %v", err)
	}
	p.must(p.lock.Set(t.Context(), 1, newPIN())) // which must not take the stray slot
	p.must(disk.WriteFile(p.disk, userFile, saved))
	if unlocked, err := p.lock.Unlock(t.Context(), 0, oldPIN()); err != nil || unlocked.StorageKey != key {
		t.Errorf("with the file back: %v", err)
	}
}

func TestTheSlotOfAFileThatIsPutBackIsNotGivenAway(t *testing.T) {
	p := newPhone(newBench(t))
	key := p.secure()
	p.must(p.lock.Change(t.Context(), 0, oldPIN(), newPIN()))
	older, err := disk.ReadFile(p.disk, userFile) // it calls the first slot wiped
	p.must(errors.Join(err, p.lock.Change(t.Context(), 0, newPIN(), oldPIN())))
	newest, err := disk.ReadFile(p.disk, userFile) // and this one holds it again
	p.off()
	p.must(errors.Join(err, disk.WriteFile(p.disk, userFile, older)))
	p.on()
	p.must(disk.WriteFile(p.disk, userFile, newest))
	p.must(p.lock.Set(t.Context(), 1, newPIN()))
	if unlocked, err := p.lock.Unlock(t.Context(), 0, oldPIN()); err != nil || unlocked.StorageKey != key {
		t.Errorf("got %v", err)
	}
}

func TestADamagedOrNewerLockFileIsRefused(t *testing.T) {
	for want, spoil := range map[error]func(disk.FS) error{
		disk.ErrDamaged:    func(d disk.FS) error { return disk.WriteFile(d, userFile, nil) },
		ipc.ErrNewerFormat: func(d disk.FS) error { return disk.Save(d, userFile, 3, 0) },
	} {
		p := newPhone(newBench(t))
		p.secure()
		p.must(spoil(p.disk))
		setErr := p.lock.Set(t.Context(), 0, newPIN())
		p.off()
		if bootErr := p.tryOn(); !errors.Is(setErr, want) || !errors.Is(bootErr, want) {
			t.Errorf("set gave %v, and the boot %v; want %v", setErr, bootErr, want)
		}
	}
}

func TestOldFilesDoNotBringBackAnOldCredential(t *testing.T) {
	p := newPhone(newBench(t))
	p.secure()
	before := p.disk.Restart(nil)
	p.must(p.lock.Change(t.Context(), 0, oldPIN(), newPIN()))
	for _, dir := range []string{"host/keystore", "host/locksettings"} {
		names, _ := before.List(dir)
		for _, name := range names {
			data, err := disk.ReadFile(before, dir+"/"+name)
			p.must(errors.Join(err, disk.WriteFile(p.disk, dir+"/"+name, data)))
		}
	}
	if _, err := p.lock.Unlock(t.Context(), 0, oldPIN()); err == nil || !strings.Contains(err.Error(), "no usable key") {
		t.Errorf("got %v", err)
	}
}

func TestBootingASettledDeviceWritesNoMoreThanABareOne(t *testing.T) {
	p := newPhone(newBench(t))
	p.secure()
	steps := map[bool]int{}
	for _, p.config.Bare = range []bool{true, false} {
		p.off()
		p.disk = p.disk.Restart(nil)
		steps[p.config.Bare] = p.on().disk.Steps()
	}
	if steps[false] != steps[true] {
		t.Errorf("%d disk steps with the services, and %d without", steps[false], steps[true])
	}
}

func TestKeysAndProtectorsFollowASystemUpdate(t *testing.T) {
	p := newPhone(newBench(t))
	key := p.secure()
	p.config.Settings.Boot = new(settings.DefaultBoot())
	p.config.Settings.Boot.OSPatchlevel = 202606
	for range 2 { // the second time, from the upgraded blobs
		p.off()
		p.on()
		p.must(p.opens(key, oldPIN(), newPIN(), 1, false))
	}
	if upgraded, err := p.keys.Get(t.Context(), 0, "bound"); err != nil || !wire.TagOSPatchlevel.Has(upgraded.Params(), 202606) {
		t.Errorf("got %v, %v", upgraded.Params(), err)
	}
}

func TestTheServicesOutliveACrashOfAnyApp(t *testing.T) {
	p := newPhone(newBench(t))
	p.secure()
	for _, app := range p.device.power.boot.apps.instances {
		app.Crash()
		for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(10 * time.Millisecond) {
			_, err := p.lock.Unlock(t.Context(), 0, oldPIN())
			if err == nil {
				err = p.sign()
			}
			if err == nil {
				break
			}
			if isVerdict(err) || time.Now().After(deadline) {
				t.Fatalf("after a crash of %s: %v", app.Status().Name, err)
			}
		}
	}
}
