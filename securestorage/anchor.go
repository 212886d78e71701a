package securestorage

import (
	"context"

	"github.com/swtee/swtee/ipc"
)

// An Anchor is a counter outside the RPMB device that can only go up. It steps
// once for each commit, after the RPMB write and before the reply, so an older
// copy of the whole partition is found to be behind it.
type Anchor interface {
	// ID tells this counter from others. It is not zero.
	ID() uint32
	// Read returns the counter's value.
	Read(context.Context) (uint64, error)
	// Step adds one and returns the new value. After an error, it may have.
	Step(context.Context) (uint64, error)
}

// ErrRolledBack means that the partition is older than its [Anchor].
var ErrRolledBack = &ipc.Error{
	Kind: "storage.rolled_back", Cause: "the device's state was rolled back",
	Remedy: "put back the newest copy of the state directory, or erase the device with `swtee reset`",
}

func (s *Service) anchored() bool { return s.super.AnchorID != 0 && !s.erasing }

func (s *Service) expectedAnchor() uint64 { return s.super.AnchorBase + uint64(s.latest) }

func (s *Service) checkAnchor(ctx context.Context) error {
	if !s.anchored() {
		return nil
	}
	if s.anchor == nil || s.anchor.ID() != s.super.AnchorID {
		return ErrRolledBack.With("it is anchored to counter %#x, which its settings no longer name", s.super.AnchorID)
	}
	value, err := s.anchor.Read(ctx)
	if err != nil {
		return err
	}
	if value+1 == s.expectedAnchor() { // the power failed between a write and its step
		return s.stepAnchor(ctx)
	}
	return s.compareAnchor(value)
}

func (s *Service) stepAnchor(ctx context.Context) error {
	if !s.anchored() {
		return nil
	}
	value, err := s.anchor.Step(ctx)
	if err != nil {
		return err
	}
	return s.compareAnchor(value)
}

func (s *Service) compareAnchor(value uint64) error {
	if value != s.expectedAnchor() {
		return ErrRolledBack.With("the anchor stands at %d, and storage at %d", value, s.expectedAnchor())
	}
	return nil
}

// outrunForks makes two empty commits. Someone may hold a copy that was taken
// between a write and its step, and is therefore one ahead of the anchor. After
// one step it would be level, and could be put back to undo a later guess; after
// two it is behind for good.
func (s *Service) outrunForks(ctx context.Context) error {
	if !s.anchored() {
		return nil
	}
	for range 2 {
		if _, err := s.commit(ctx, nil); err != nil {
			return err
		}
	}
	return nil
}
