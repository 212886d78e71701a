package device

import (
	"errors"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/swtee/swtee/internal/statedir"
)

func TestPowerCutInRestore(t *testing.T) {
	t.Parallel()
	b, chance := newBench(t), rand.New(rand.NewPCG(7, 8))
	b.must(errors.Join(b.on().commitAll('a'), b.control.Snapshot(t.Context(), "a")))
	b.off()
	b.must(b.on().commitAll('b'))
	b.off()
	start := b.disk
	for step, finished := 1, false; !finished; step++ {
		b.disk = start.Restart(nil)
		b.on()
		var restored error
		finished = b.cutAt(step, func() { restored = b.control.Restore(t.Context(), "a") })
		b.disk = b.disk.Restart(chance)
		letters, err := b.on().letters()
		if err = errors.Join(err, oneOf(letters, "bbb", "aaaa", restored == nil)); err != nil {
			t.Fatalf("cut at step %d: %v", step, err)
		}
		b.off()
	}
}

func TestPowerCutInSnapshot(t *testing.T) {
	t.Parallel()
	b, chance := newBench(t), rand.New(rand.NewPCG(9, 10))
	b.must(errors.Join(b.on().commitAll('a'), b.control.Snapshot(t.Context(), "a")))
	b.off()
	b.must(b.on().commitAll('b'))
	b.off()
	start := b.disk
	for step, finished := 1, false; !finished; step++ {
		b.disk = start.Restart(nil)
		b.on()
		var saved error
		finished = b.cutAt(step, func() { saved = b.control.Snapshot(t.Context(), "a") })
		b.disk = b.disk.Restart(chance)
		restored := b.on().control.Restore(t.Context(), "a")
		letters, err := b.letters()
		if err = errors.Join(restored, err, oneOf(letters, "aaaa", "bbb", saved == nil)); err != nil {
			t.Fatalf("cut at step %d: %v", step, err)
		}
		b.off()
	}
}

func TestASnapshotThatAPowerCutLeftHalfDeletedCanBeDeletedAgain(t *testing.T) {
	t.Parallel()
	b, chance := newBench(t), rand.New(rand.NewPCG(11, 12))
	b.must(b.on().control.Snapshot(t.Context(), "a"))
	b.off()
	start := b.disk
	for step, finished := 1, false; !finished; step++ {
		b.disk = start.Restart(nil)
		b.on()
		var deleted error
		finished = b.cutAt(step, func() { deleted = b.control.DeleteSnapshot(t.Context(), "a") })
		b.disk = b.disk.Restart(chance)
		names, err := b.on().control.Snapshots(t.Context())
		if len(names) > 0 && deleted != nil {
			err = b.control.DeleteSnapshot(t.Context(), "a")
		}
		if left, _ := b.disk.List(statedir.SnapshotsDir); err != nil || len(left) > 0 {
			t.Fatalf("cut at step %d: %q is left, %v", step, left, err)
		}
		b.off()
	}
}

func TestAFailedSnapshotKeepsTheOneBeforeIt(t *testing.T) {
	b := newBench(t).on()
	b.must(b.control.Snapshot(t.Context(), "a"))
	before := contents(b.disk, statedir.SnapshotsDir)
	b.disk.SetFull(true)
	if b.control.Snapshot(t.Context(), "a") == nil || !maps.Equal(before, contents(b.disk, statedir.SnapshotsDir)) {
		t.Error("a snapshot on a full disk changed the snapshots")
	}
}
