package device_test

import (
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/testhardware"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/internal/tpmtest"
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

func TestPowerCutInTheFirstBootAfterAnUpdate(t *testing.T) {
	b := newAnchoredBench(t)
	version := byte(1)
	b.sweep(
		func() {
			version++
			b.must(b.rebind(device.Rebinding{Expected: map[int]string{7: tpmtest.Measured(version)}}))
			b.board.CutPower()
			b.board.Measure(version, 7)
		},
		b.bootWhole,
		func(bool) {
			b.must(b.bootWhole())
			if b.binding().Expected != nil {
				t.Error("the values from before the update still boot")
			}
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
