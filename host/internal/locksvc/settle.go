package locksvc

import (
	"context"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/tee/authtoken"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/ipc"
)

func (r *record) settled() bool { return len(r.Garbage) == 0 && !r.StaleSID }

// settle does what a record lists as yet to be done. Each step can be repeated.
func (s *server) settle(ctx context.Context, r *record) error {
	if r.settled() {
		return nil
	}
	if err := s.cleanUp(ctx, r); err != nil {
		return err
	}
	return s.save(r)
}

// finish is settle after a change by the user's proven owner, or a reset. It also
// destroys the protectors that only another copy of the record names.
func (s *server) finish(ctx context.Context, r *record) error {
	if err := s.settle(ctx, r); err != nil {
		return err
	}
	return s.deleteStrayKeys(ctx, r)
}

func (s *server) deleteStrayKeys(ctx context.Context, r *record) error {
	return calls.Tell(ctx, s.keystore, calls.DeleteStrayKeys{User: r.User, Known: r.aliases()})
}

// settleIfNewest is settle for a record that nobody has vouched for. What an old copy
// lists for destruction may be in use by now.
func (s *server) settleIfNewest(ctx context.Context, r *record) error {
	if r.settled() {
		return nil
	}
	if err := s.checkUnsecured(ctx, r); err != nil {
		return err
	}
	if r.Current != nil {
		if err := s.checkProtector(ctx, r, r.Current); err != nil {
			return err
		}
	}
	return s.settle(ctx, r)
}

// tidying has a change that fails give back at once what it had taken in the TEE.
func tidying[Call interface{ About() wire.UID }, Reply any](s *server, change func(context.Context, Call) (Reply, error)) func(context.Context, Call) (Reply, error) {
	return func(ctx context.Context, call Call) (Reply, error) {
		reply, err := change(ctx, call)
		if err == nil {
			return reply, nil
		}
		if r, err := s.load(call.About()); err == nil {
			_ = s.settleIfNewest(ctx, r) // the next change or boot tries again
		}
		return reply, err
	}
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
	delete(s.named, h.ID)
	s.mu.Unlock()
	if err := calls.Tell(ctx, s.keystore, calls.DeleteKey{ID: h.key(r.User)}); err != nil {
		return err
	}
	switch {
	case h.UID != nil:
		return calls.Tell(ctx, s.gatekeeperd, calls.ClearSID{User: *h.UID})
	case h.Slot != nil:
		return s.eraseSlot(ctx, r, *h.Slot)
	}
	return nil
}

// enroll gives a user a SID. The file says StaleSID until it has the handle, so
// a SID whose handle a power cut loses is cleared by the next boot.
func (s *server) enroll(ctx context.Context, r *record, sp synthetic.Password) (err error) {
	defer s.lendSpare()()
	if !r.StaleSID {
		r.StaleSID = true
		if err := s.save(r); err != nil {
			return err
		}
	}
	if r.Handle, err = s.newSID(ctx, r.User, sp); err != nil {
		return err
	}
	r.StaleSID = false
	return s.save(r)
}

// newSID replaces a user's enrollment, if there is one, and ends their fingers.
func (s *server) newSID(ctx context.Context, user wire.UID, sp synthetic.Password) (wire.Handle, error) {
	if err := calls.Tell(ctx, s.fingerprintd, calls.RemoveAllFingers{User: user}); err != nil {
		return nil, err
	}
	enrolled, err := ipc.Call(ctx, s.gatekeeperd, calls.Enroll{User: user, Password: sp.GatekeeperPassword(), NoToken: true})
	return enrolled.Handle, err
}

func (s *server) enrolledSID(ctx context.Context, user wire.UID) (authtoken.SID, error) {
	return ipc.Call(ctx, s.gatekeeperd, calls.GetEnrolledSID{User: user})
}
