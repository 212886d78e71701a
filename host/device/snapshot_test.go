package device

import (
	"errors"
	"math/rand/v2"
	"testing"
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
