package disk

import (
	"errors"
	"math/rand/v2"
	"testing"
)

func TestAFileSavedInPlaceSurvivesPowerCutsOnAFullDisk(t *testing.T) {
	chance, memory, stored := rand.New(rand.NewPCG(1, 2)), new(Memory), 0
	if err := SaveInPlace(memory, "count", 1, stored); err != nil {
		t.Fatal(err)
	}
	for next := 1; next < 2000; next++ {
		memory.SetFull(true)
		memory.CutAt(1 + chance.IntN(6))
		saveErr := SaveInPlace(memory, "count", 1, next)
		if saveErr != nil && !errors.Is(saveErr, ErrPowerCut) {
			t.Fatal(saveErr)
		}
		memory = memory.Restart(chance)
		before := stored
		err := LoadInPlace(memory, "count", 1, &stored)
		if err != nil || stored != next && (stored != before || saveErr == nil) {
			t.Fatalf("saving %d over %d gave %v, and left %d, %v", next, before, saveErr, stored, err)
		}
	}
}

func TestOneDamagedCopyIsHarmlessAndTwoAreRefused(t *testing.T) {
	for offsets, want := range map[[2]int64]error{{3, 4}: nil, {515, 516}: nil, {3, 515}: ErrDamaged} {
		memory := new(Memory)
		if err := errors.Join(SaveInPlace(memory, "count", 1, 6), SaveInPlace(memory, "count", 1, 7)); err != nil {
			t.Fatal(err)
		}
		file, _ := memory.Open("count")
		for _, offset := range offsets {
			_, _ = file.WriteAt([]byte{0xff}, offset)
		}
		var got int
		if err := LoadInPlace(memory, "count", 1, &got); !errors.Is(err, want) || err == nil && got != 7 {
			t.Errorf("damage at %v: got %d, %v", offsets, got, err)
		}
	}
}
