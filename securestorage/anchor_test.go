package securestorage

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/swtee/swtee/ipc"
)

// A counter is an Anchor whose next step can be made to fail, as in a power cut.
type counter struct {
	value      uint64
	failBefore int // the number of the coming step that does not happen
}

func (*counter) ID() uint32 { return 7 }

func (c *counter) Read(context.Context) (uint64, error) { return c.value, nil }

func (c *counter) Step(context.Context) (uint64, error) {
	if c.failBefore--; c.failBefore == 0 {
		return 0, errors.New("the power failed")
	}
	c.value++
	return c.value, nil
}

func (r *rig) saveImage() (putBack func() error) {
	saved := bytes.Clone(r.image.data)
	return func() error {
		r.image.data = bytes.Clone(saved)
		return r.boot(false)
	}
}

func TestAnOldImageIsRefusedUntilErased(t *testing.T) {
	r := newRig(t, 256, &counter{value: 101})
	old := r.saveImage()
	r.must(r.app(1).Write(t.Context(), "count", []byte("1")))
	latest := r.saveImage()
	r.want(old(), ErrRolledBack)
	r.must(latest())
	r.want(old(), ErrRolledBack)
	r.must(errors.Join(Erase(t.Context(), r.config(false)), r.boot(true), r.boot(false)))
}

func TestTheAnchorCannotBeDropped(t *testing.T) {
	r := newRig(t, 256, new(counter))
	r.anchor = nil
	r.want(r.boot(true), ErrRolledBack)
}

func TestACutBeforeAnyStepIsNoFalseAlarm(t *testing.T) {
	for step := 1; step <= 3; step++ {
		anchor := new(counter)
		r := newRig(t, 256, anchor)
		files := r.app(1)
		anchor.failBefore = 1
		r.want(files.Write(t.Context(), "count", []byte("1")), ErrUnavailable)
		if anchor.failBefore = step; r.boot(false) == nil {
			t.Fatalf("the boot has no step %d", step)
		}
		r.must(r.boot(false))
		r.holds(files, "count", "1")
	}
}

func TestAnImageSavedBeforeItsStepReturnsNoGuess(t *testing.T) {
	anchor := new(counter)
	r := newRig(t, 256, anchor)
	files, before := r.app(1), r.saveImage()
	anchor.failBefore = 1
	r.want(files.Write(t.Context(), "decoy", nil), ErrUnavailable)
	fork := r.saveImage()
	r.must(before())
	r.must(files.Write(t.Context(), "count", []byte("1"))) // the guess that the fork would undo
	r.want(fork(), ErrRolledBack)
}

func TestACountIsPutBackIfItsStepFails(t *testing.T) {
	for _, old := range []string{"1", strings.Repeat("in chunks", 100)} {
		anchor := new(counter)
		r := newRig(t, 256, anchor)
		files := r.app(1)
		r.must(files.Write(t.Context(), "count", []byte(old)))
		anchor.failBefore = 1
		r.want(files.WriteReserved(t.Context(), "count", []byte("2")), ErrUnavailable)
		r.holds(files, "count", old)
		if !r.service.AnchorFailed() {
			t.Error("the anchor is not blamed")
		}
		if r.must(r.service.CatchUp(t.Context())); r.service.AnchorFailed() {
			t.Error("the anchor is still blamed after a step")
		}
		r.must(r.boot(false))
		r.holds(files, "count", old)
	}
}

func TestAnUnanchoredWriteLastsButCannotUndoALaterOne(t *testing.T) {
	anchor := new(counter)
	r := newRig(t, 256, anchor)
	files := r.app(1)
	r.must(files.WriteUnanchored(t.Context(), "count", []byte("1")))
	if anchor.value != 1 {
		t.Errorf("making a file left the anchor at %d", anchor.value)
	}
	r.must(files.WriteUnanchored(t.Context(), "count", []byte("0")))
	if anchor.value != 1 {
		t.Errorf("clearing a count stepped the anchor to %d", anchor.value)
	}
	r.must(r.boot(false))
	r.holds(files, "count", "0")

	r.must(files.WriteUnanchored(t.Context(), "count", []byte("0")))
	cleared := r.saveImage()
	r.must(files.WriteReserved(t.Context(), "count", []byte("1")))
	r.want(cleared(), ErrRolledBack)
}

func TestAnAppOfTheOwnersCannotSkipTheAnchor(t *testing.T) {
	anchor := new(counter)
	r := newRig(t, 256, anchor)
	r.service.ownApps = map[ipc.UUID]int64{{1}: 0}
	files := r.app(1)
	r.must(files.Write(t.Context(), "balance", []byte("10")))
	richer := r.saveImage()
	r.must(files.WriteUnanchored(t.Context(), "balance", []byte("0")))
	r.want(richer(), ErrRolledBack)
}
