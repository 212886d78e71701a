package securestorage

import (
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

// A Move lets storage that has made just so many commits take up a new anchor.
// The zero Move is that of a device whose anchor has never moved.
type Move struct {
	ID       uint64
	AnchorID uint32
	Value    uint64 // of the new anchor
	Commits  uint64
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
	case !s.anchored():
		return nil
	case len(s.lineage.Recovery) > 0 && !slices.Contains(s.lineage.Recovery, seen):
		return ErrRolledBack.With("storage is older than the recovery key")
	case s.super.Move == move.ID:
		return nil
	// Storage that follows a counter in another TPM could be shown any value in this one.
	case move.ID == 0 || uint64(s.latest) != move.Commits:
		return ErrRolledBack.With("it is not the state that the recovery key moved to this TPM")
	}
	s.super.Move, s.super.AnchorID, s.super.AnchorBase = move.ID, move.AnchorID, move.Value-move.Commits
	return nil
}
