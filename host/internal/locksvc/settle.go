package locksvc

import (
	"context"
	"errors"
	"slices"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/ipc"
)

// settle does what a record lists as yet to be done. Each step can be repeated.
func (s *server) settle(ctx context.Context, r *record) error {
	if len(r.Garbage) == 0 && !r.StaleSID {
		return nil
	}
	if err := s.cleanUp(ctx, r); err != nil {
		return err
	}
	return s.save(r)
}

func (s *server) cleanUp(ctx context.Context, r *record) error {
	if r.StaleSID {
		if err := calls.Tell(ctx, s.gatekeeperd, calls.ClearSID{User: r.User}); err != nil {
			return err
		}
		if err := calls.Tell(ctx, s.fingerprintd, calls.RemoveAllFingers{User: r.User}); err != nil {
			return err
		}
	}
	for _, h := range r.Garbage {
		if err := s.destroy(ctx, r, h); err != nil {
			return err
		}
	}
	r.Garbage, r.StaleSID = nil, false
	return nil
}

func (s *server) destroy(ctx context.Context, r *record, h holdings) error {
	s.mu.Lock()
	delete(s.limiters, h.ID)
	s.mu.Unlock()
	if err := calls.Tell(ctx, s.keystore, calls.DeleteKey{ID: h.key(r.User)}); err != nil && !errors.Is(err, keystore.ErrNotFound) {
		return err
	}
	if h.UID != nil {
		return calls.Tell(ctx, s.gatekeeperd, calls.ClearSID{User: *h.UID})
	}
	if h.Slot == nil {
		return nil
	}
	config, err := s.weaver.Config(ctx)
	if err != nil {
		return err
	}
	if err := s.weaver.Write(ctx, *h.Slot, make([]byte, config.KeySize), random(int(config.ValueSize))); err != nil {
		return err
	}
	if !slices.Contains(r.Wiped, *h.Slot) {
		r.Wiped = append(r.Wiped, *h.Slot)
	}
	return nil
}

// enroll gives a user a SID. The file says StaleSID until it has the handle, so
// a SID whose handle a power cut loses is cleared by the next boot.
func (s *server) enroll(ctx context.Context, r *record, sp synthetic.Password) error {
	if !r.StaleSID {
		r.StaleSID = true
		if err := s.save(r); err != nil {
			return err
		}
	}
	if err := s.cleanUp(ctx, r); err != nil {
		return err
	}
	enrolled, err := ipc.Call(ctx, s.gatekeeperd, calls.Enroll{User: r.User, Password: sp.GatekeeperPassword(), NoToken: true})
	if err != nil {
		return err
	}
	r.Handle = enrolled.Handle
	return s.save(r)
}
