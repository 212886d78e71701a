package locksvc

import (
	"context"
	"errors"
	"slices"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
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

// readSlotUse reads every file that may mention a slot, since its owner may have put
// back another copy. Weaver has few slots, so most of many users never get one, and
// their files are read only once.
func (s *server) readSlotUse() (all slotUse, _ error) {
	names, err := s.recordNames()
	if err != nil {
		return all, err
	}
	for _, name := range names {
		if s.slotless[name] {
			continue
		}
		r := new(record)
		if err := s.loadFile(name, r); err != nil {
			return all, err
		}
		use := r.slotUse()
		s.slotless[name] = use.empty()
		all.held = append(all.held, use.held...)
		all.wiped = append(all.wiped, use.wiped...)
	}
	return all, nil
}

// chooseSlot returns the lowest slot that was wiped or never written, or nil. Any
// other may belong to a user whose file has gone astray, or to another program. The
// caller holds choosingSlot.
func (s *server) chooseSlot(ctx context.Context, user wire.UID) (*weaver.Slot, error) {
	config, err := s.weaver.Config(ctx)
	if err != nil {
		return nil, err
	}
	use, err := s.readSlotUse()
	if err != nil {
		return nil, err
	}
	delete(s.slotless, fileName(user))
	for slot := range weaver.Slot(config.Slots) {
		if slices.Contains(use.held, slot) {
			continue
		}
		switch _, err := s.weaver.Throttle(ctx, slot); {
		case slices.Contains(use.wiped, slot), errors.Is(err, weaver.ErrFailed):
			return &slot, nil
		case err != nil:
			return nil, err
		}
	}
	s.Log.Warn("Weaver has no free slot, so Gatekeeper will guard a credential")
	return nil, nil
}
