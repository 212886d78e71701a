package securestorage

import (
	"context"
	"slices"

	"github.com/swtee/swtee/ipc"
)

// A Lineage is the history of the root secret's TPM binding, as hwkey vouches for
// it. Storage remembers the newest binding that it has seen, so that putting back
// an earlier one does not revive the PCR values or the recovery key that it had.
type Lineage struct {
	// Ancestry names the changes that led to the present binding, the newest last.
	// Zero, or none at all, is the binding that the device was made with.
	Ancestry []uint64
	// Recovery, if a recovery key opened the secret, is the part of Ancestry since
	// that key was made.
	Recovery []uint64
	Move     Move
}

// A Move lets storage that has made just so many commits take up a new anchor, or with
// an AnchorID of zero go without. The zero Move is that of a device whose anchor has never moved.
type Move struct {
	ID       uint64
	AnchorID uint32
	Value    uint64 // of the new anchor
	Commits  uint64
	// OnlyFrom limits it to storage that stands at FromValue of the anchor FromID, or
	// that has no anchor if that is zero.
	OnlyFrom  bool
	FromID    uint32
	FromValue uint64
}

var errOldBinding = &ipc.Error{
	Kind: ErrRolledBack.Kind, Cause: "device.json was rolled back: secure storage has seen a later TPM binding or recovery key",
	Remedy: "put back the newest device.json",
}

func (l Lineage) current() uint64 {
	if len(l.Ancestry) == 0 {
		return 0
	}
	return l.Ancestry[len(l.Ancestry)-1]
}

// checkLineage also takes up a new anchor, which catchUp then writes down.
func (s *Service) checkLineage() error {
	seen, move := s.super.Binding, s.lineage.Move
	switch {
	case s.erasing:
		return nil
	case seen != s.lineage.current() && !slices.Contains(s.lineage.Ancestry, seen):
		return errOldBinding
	case !s.anchored() && (s.anchor == nil || s.anchor.ID() != move.AnchorID):
		return nil
	case len(s.lineage.Recovery) > 0 && !slices.Contains(s.lineage.Recovery, seen):
		return ErrRolledBack.With("storage is older than the recovery key")
	case s.super.Move == move.ID:
		return nil
	// Storage that follows a counter in another TPM could be shown any value in this one.
	case move.ID == 0 || uint64(s.latest) != move.Commits || move.OnlyFrom && !s.standsAt(move.FromID, move.FromValue):
		return ErrRolledBack.With("it is not the state whose anchor was changed")
	}
	s.super.Move, s.super.AnchorID, s.super.AnchorBase = move.ID, move.AnchorID, move.Value-move.Commits
	return nil
}

func (s *Service) standsAt(anchorID uint32, value uint64) bool {
	return s.super.AnchorID == anchorID && (anchorID == 0 || s.expectedAnchor() == value)
}

// Rebound notes a binding that has changed since [Open], so that the earlier one is refused.
func (s *Service) Rebound(ctx context.Context, lineage Lineage) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lineage, s.mounted = lineage, false
	return s.readyToWrite(ctx)
}
