package locksvc

import (
	"context"
	"slices"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/lockwire"
	"github.com/swtee/swtee/ipc"
)

// slotUse is what users' files say of Weaver's slots.
type slotUse struct{ held, wiped []weaver.Slot }

func (r *record) slotUse() slotUse {
	use := slotUse{wiped: r.Wiped}
	all := slices.Clone(r.Garbage)
	if r.Current != nil {
		all = append(all, r.Current.Holdings)
	}
	for _, h := range all {
		if h.Slot != nil {
			use.held = append(use.held, *h.Slot)
		}
	}
	return use
}

func (use slotUse) empty() bool { return len(use.held) == 0 && len(use.wiped) == 0 }

// slotFiles is what the last search for a slot has learnt of users' files. Weaver has
// few slots, so most of many users never get one, and their files are read only once.
type slotFiles struct {
	slotless map[string]bool // those that are known to mention none
	// takers are those that mention one, if the search found no slot free.
	takers []string
}

// readSlotUse reads each of these files that may mention a slot, since its owner may
// have put back another copy. It also returns those that do.
func (s *server) readSlotUse(names []string) (all slotUse, takers []string, _ error) {
	for _, name := range names {
		if s.slotFiles.slotless[name] {
			continue
		}
		r := new(record)
		if err := s.loadFile(name, r); err != nil {
			return all, nil, err
		}
		use := r.slotUse()
		s.slotFiles.slotless[name] = use.empty()
		if !use.empty() {
			takers = append(takers, name)
		}
		all.held = append(all.held, use.held...)
		all.wiped = append(all.wiped, use.wiped...)
	}
	return all, takers, nil
}

// chooseSlot returns a free slot, or nil. The caller holds choosingSlot.
func (s *server) chooseSlot(ctx context.Context, user wire.UID) (*weaver.Slot, error) {
	slot, err := s.searchSlots(ctx)
	if err != nil {
		return nil, err
	}
	delete(s.slotFiles.slotless, fileName(user))
	if slot == nil {
		s.Log.Warn("Weaver has no free slot, so Gatekeeper will guard a credential")
	}
	return slot, nil
}

// searchSlots lists all files only if the last takers have let a slot go. It never gives
// one away without that, since a file that was missing may be back, and hold it.
func (s *server) searchSlots(ctx context.Context) (*weaver.Slot, error) {
	if takers := s.slotFiles.takers; takers != nil {
		if slot, err := s.freeSlot(ctx, takers); err != nil || slot == nil {
			return nil, err
		}
	}
	names, err := recordNames(s.Files)
	if err != nil {
		return nil, err
	}
	return s.freeSlot(ctx, names)
}

// freeSlot returns a slot that none of these files holds, or nil: the lowest that is
// empty, or else one that a file calls wiped. Any other may belong to a user whose file
// has gone astray, or to another program.
func (s *server) freeSlot(ctx context.Context, names []string) (*weaver.Slot, error) {
	s.slotFiles.takers = nil
	config, err := s.weaver.Config(ctx)
	if err != nil {
		return nil, err
	}
	use, takers, err := s.readSlotUse(names)
	if err != nil {
		return nil, err
	}
	written, err := ipc.Call(ctx, s.weaverBeyondHAL, lockwire.WrittenSlotsRequest{})
	if err != nil {
		return nil, err
	}
	var wiped *weaver.Slot
	for slot := range weaver.Slot(config.Slots) {
		switch {
		case slices.Contains(use.held, slot):
		case !slices.Contains(written, slot):
			return &slot, nil
		case slices.Contains(use.wiped, slot):
			wiped = &slot
		}
	}
	if wiped == nil {
		s.slotFiles.takers = takers
	}
	return wiped, nil
}

// eraseSlot gives a slot back, unless it has another use by now: r may be an old copy.
func (s *server) eraseSlot(ctx context.Context, r *record, slot weaver.Slot) error {
	s.choosingSlot.Lock()
	defer s.choosingSlot.Unlock()
	names, err := recordNames(s.Files)
	if err != nil {
		return err
	}
	others := slices.DeleteFunc(names, func(name string) bool { return name == fileName(r.User) })
	use, _, err := s.readSlotUse(others)
	if err != nil || slices.Contains(use.held, slot) {
		return err
	}
	return calls.Tell(ctx, s.weaverBeyondHAL, lockwire.EraseSlotRequest{Slot: slot})
}
