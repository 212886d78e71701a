package disk

import (
	"errors"
	"testing"
)

func TestSpareRoomIsLentOnAFullDiskUntilItsLastBorrowerIsDone(t *testing.T) {
	fsys := new(Memory)
	spare := &Spare{FS: fsys, Name: "spare" + Temporary}
	if err := spare.Keep(); err != nil {
		t.Fatal(err)
	}
	fsys.SetFull(true)
	write := func() error { return WriteFile(fsys, "file", make([]byte, 1000)) }
	if err := write(); !IsFull(err) {
		t.Fatalf("with the room kept: %v", err)
	}
	first, second := spare.Lend(), spare.Lend()
	if err := errors.Join(first(), write()); err != nil {
		t.Fatalf("with the room lent: %v", err)
	}
	if err := second(); !IsFull(err) {
		t.Errorf("taking back room that is in use: %v", err)
	}
}
