package device_test

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/testhardware"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/internal/tpmtest"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee/tpm"
)

// An anchoredBench is a device on a disk in memory, bound to PCR 7 of a swtpm and
// anchored in it. User 0 has one failure. The TPM cannot be put back in time, so each
// trial goes on from what the last one left.
type anchoredBench struct {
	t      *testing.T
	board  *tpmtest.Board
	disk   *disk.Memory
	config device.Config
	key    *tpm.RecoveryKey // the last that was delivered
}

func newAnchoredBench(t *testing.T) *anchoredBench {
	t.Parallel()
	b := &anchoredBench{t: t, board: tpmtest.NewBoard(t), disk: new(disk.Memory)}
	b.board.Measure(1, 7)
	spec, err := tpm.ParseSpec(b.board.Spec)
	b.must(err)
	b.config = device.Config{Dir: t.TempDir(), TPM: spec, Bare: true, RPMBBlocks: 256, Rig: &testhardware.Hardware{Disk: b.disk}}
	first := b.config
	first.PCRs, first.Anchor = tpm.PCRs{7}, true
	b.must(b.whileOn(first, func(gatekeeper *hal.Gatekeeper) error {
		user, err := gatekeeper.Enroll(t.Context(), 0, []byte("1234"))
		_, _ = gatekeeper.Verify(t.Context(), 0, 0, user.Handle, []byte("0000"))
		return err
	}))
	b.must(b.newKey())
	return b
}

func (b *anchoredBench) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *anchoredBench) whileOn(config device.Config, use func(*hal.Gatekeeper) error) error {
	d, err := device.Start(b.t.Context(), config)
	if err != nil {
		return err
	}
	defer d.Close()
	gatekeeper := hal.NewGatekeeper(device.Socket(config.Dir, "gatekeeper"))
	defer gatekeeper.Close()
	return use(gatekeeper)
}

// bootWhole boots the device, and checks that it still has its user and count.
func (b *anchoredBench) bootWhole() error {
	return b.whileOn(b.config, func(gatekeeper *hal.Gatekeeper) error {
		state, err := gatekeeper.Throttle(b.t.Context(), 0)
		if err == nil && state.Failures != 1 {
			b.t.Errorf("user 0 has %d failures, and had 1", state.Failures)
		}
		return err
	})
}

func (b *anchoredBench) newKey() error {
	return device.NewRecoveryKey(b.t.Context(), b.config, func(text string) error {
		key, err := tpm.ParseRecoveryKey(text)
		b.key = &key
		return err
	})
}

func (b *anchoredBench) rebind(to device.Rebinding) error {
	_, err := device.Rebind(b.t.Context(), b.config, to)
	return err
}

func (b *anchoredBench) binding() tpm.Binding {
	id, err := statedir.LoadIdentity(b.disk)
	b.must(err)
	return *id.Binding
}

// sweep cuts the power at each step of act in turn. Before each trial it calls
// prepare, and after it check.
func (b *anchoredBench) sweep(prepare func(), act func() error, check func(acknowledged bool)) {
	chance := rand.New(rand.NewPCG(1, 2))
	for step, finished := 1, false; !finished; step++ {
		prepare()
		before := b.disk.Steps()
		b.disk.CutAt(step)
		err := act()
		if finished = b.disk.Steps()-before < step; finished {
			b.must(err)
			b.t.Logf("%d cut points", step)
		}
		b.disk = b.disk.Restart(chance)
		b.config.Rig.Disk = b.disk
		check(err == nil)
	}
}

func TestPowerCutInRebind(t *testing.T) {
	b := newAnchoredBench(t)
	var old tpm.Binding
	b.sweep(
		func() { old = b.binding() },
		func() error { return b.rebind(device.Rebinding{Expected: map[int]string{7: tpmtest.Measured(2)}}) },
		func(acknowledged bool) {
			if acknowledged && b.binding().MAC == old.MAC {
				t.Error("an acknowledged binding was lost")
			}
			b.must(b.bootWhole())
		})
}

func (b *anchoredBench) firmware(version byte) {
	b.board.CutPower()
	b.board.Measure(version, 7)
}

func TestPowerCutInTheFirstBootAfterAnUpdate(t *testing.T) {
	for _, expectAny := range []bool{false, true} {
		t.Run(fmt.Sprint("any=", expectAny), func(t *testing.T) {
			b := newAnchoredBench(t)
			version := byte(1)
			b.sweep(
				func() {
					version++
					to := device.Rebinding{ExpectAny: expectAny}
					if !expectAny {
						to.Expected = map[int]string{7: tpmtest.Measured(version)}
					}
					b.must(b.rebind(to))
					b.firmware(version)
				},
				b.bootWhole,
				func(bool) {
					b.must(b.bootWhole())
					if b.binding().ExpectsUpdate() {
						t.Error("the values from before the update still boot")
					}
				})
		})
	}
}

func TestPowerCutInEndingAnUpdateThatKeepsTheOldValues(t *testing.T) {
	for _, end := range []device.Rebinding{{Commit: true}, {Cancel: true}} {
		t.Run(fmt.Sprint("commit=", end.Commit), func(t *testing.T) {
			b := newAnchoredBench(t)
			version := byte(1)
			b.sweep(
				func() {
					b.must(b.rebind(device.Rebinding{ExpectAny: true, KeepOld: true}))
					if end.Commit {
						version++
						b.firmware(version)
					}
				},
				func() error { return cmp.Or(b.bootWhole(), b.rebind(end)) },
				func(acknowledged bool) {
					if acknowledged && b.binding().ExpectsUpdate() {
						t.Error("an acknowledged end was lost")
					}
					b.must(cmp.Or(b.bootWhole(), b.rebind(end)))
				})
		})
	}
}

func TestPowerCutInChangingTheAnchor(t *testing.T) {
	for _, wanted := range []bool{false, true} {
		t.Run(fmt.Sprint("to=", wanted), func(t *testing.T) {
			b := newAnchoredBench(t)
			b.sweep(
				func() { b.must(b.rebind(device.Rebinding{Anchor: new(!wanted)})) },
				func() error { return b.rebind(device.Rebinding{Anchor: &wanted}) },
				func(acknowledged bool) {
					if id, _ := statedir.LoadIdentity(b.disk); acknowledged && (id.Anchor != nil) != wanted {
						t.Error("an acknowledged change was lost")
					}
					if acknowledged { // otherwise the next trial's rebind comes before any boot
						b.must(b.bootWhole())
					}
				})
			b.must(b.bootWhole())
		})
	}
}

func TestPowerCutInBringingBackABackup(t *testing.T) {
	b := newAnchoredBench(t)
	bringBack := func() error { return b.rebind(device.Rebinding{RecoveryKey: b.key, Anchor: new(true)}) }
	b.sweep(
		func() {
			backup := b.disk.Restart(rand.New(rand.NewPCG(3, 4)))
			b.must(b.bootWhole())
			b.disk, b.config.Rig.Disk = backup, backup
		},
		bringBack,
		func(acknowledged bool) {
			err := b.bootWhole()
			if errors.Is(err, securestorage.ErrRolledBack) && !acknowledged {
				err = cmp.Or(bringBack(), b.bootWhole())
			}
			b.must(err)
		})
}

func TestPowerCutInRecovery(t *testing.T) {
	b := newAnchoredBench(t)
	recovery := func() error { return b.rebind(device.Rebinding{RecoveryKey: b.key}) }
	b.sweep(
		func() { b.board.Tools("clear -c p") },
		recovery,
		func(acknowledged bool) {
			err := b.bootWhole()
			if errors.Is(err, tpm.ErrDifferentTPM) && !acknowledged { // the old binding
				err = errors.Join(recovery(), b.bootWhole())
			}
			b.must(err)
		})
}

func TestPowerCutInANewRecoveryKey(t *testing.T) {
	b := newAnchoredBench(t)
	var earlier *tpm.RecoveryKey
	b.sweep(
		func() { earlier = b.key },
		b.newKey,
		func(acknowledged bool) {
			if acknowledged && b.rebind(device.Rebinding{RecoveryKey: earlier}) == nil {
				t.Error("the earlier key still works")
			}
			// Whichever key its owner now has must work, even with no boot in between.
			b.board.Tools("clear -c p")
			b.must(errors.Join(b.rebind(device.Rebinding{RecoveryKey: b.key}), b.bootWhole()))
		})
}
