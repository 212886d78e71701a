package locksvc

import (
	"context"
	"errors"
	"fmt"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
)

// commit makes p the user's protector.
func (s *server) commit(r *record, p *protector) error {
	if err := s.makeCountFile(r.User); err != nil {
		return err
	}
	r.discard(r.Current)
	r.Current = p
	return s.save(r)
}

// endSID has the SID, the fingers and the recovery tokens go at the next commit.
func (r *record) endSID() {
	r.discardTokens()
	r.Handle, r.StaleSID = nil, true
}

func (s *server) set(ctx context.Context, c calls.SetCredential) (done calls.Done, _ error) {
	defer clear(c.New.Secret)
	if err := c.New.Check(); err != nil {
		return done, err
	}
	r, err := s.load(c.User)
	if err != nil {
		return done, err
	}
	if !c.Reset {
		if err := s.checkUnclaimed(ctx, r); err != nil {
			return done, err
		}
	}
	sp := synthetic.Join(random(synthetic.KeySize), random(synthetic.KeySize))
	if r.Current != nil && !c.Reset {
		if sp, err = s.openUnsecured(ctx, r); err != nil {
			return done, err
		}
	}
	defer clear(sp)
	if r.Current != nil {
		defer s.lendSpare()()
	}
	if err := s.secure(ctx, r, sp, c.New); err != nil {
		return done, err
	}
	s.setUnlocked(c.User, false)
	s.reserveAccounts(ctx, r)
	s.noteSpare(s.spare.Keep())
	if len(r.Handle) == 0 {
		if err := s.enroll(ctx, r, sp); err != nil {
			return done, fault(err, "the credential is set, but the next unlock must finish enrolling it")
		}
	}
	if c.Reset {
		err = s.finish(ctx, r)
	} else {
		err = s.settle(ctx, r)
	}
	if err != nil {
		return done, fault(err, "the credential is set, but the earlier one's keys are not yet destroyed")
	}
	return done, nil
}

// secure commits a credential that has a new SID. A first enrollment may find the store
// full, so it comes before the commit. One that replaces another is left for later.
func (s *server) secure(ctx context.Context, r *record, sp synthetic.Password, credential calls.Credential) error {
	const notSet = "the credential is not set"
	p, err := s.protectByCredential(ctx, r, sp, credential)
	if err != nil {
		return fault(err, notSet)
	}
	sid, err := s.enrolledSID(ctx, r.User)
	if err != nil {
		return fault(err, notSet)
	}
	if sid != 0 {
		r.endSID()
		return s.commit(r, p)
	}
	intent := *r
	intent.discard(p)
	intent.StaleSID = true
	if err := s.save(&intent); err != nil {
		return err
	}
	if r.Handle, err = s.newSID(ctx, r.User, sp); err != nil {
		return fault(err, notSet)
	}
	r.discardTokens()
	return s.commit(r, p)
}

// checkUnclaimed refuses a user who has a credential, even if its file is gone.
func (s *server) checkUnclaimed(ctx context.Context, r *record) error {
	if r.secured() {
		return locksettings.ErrHasCredential.With("user %d has a %v", r.User, r.Current.credentialType())
	}
	claimed := func(cause string) error {
		return &ipc.Error{
			Kind: locksettings.ErrHasCredential.Kind, Cause: cause,
			Remedy: fmt.Sprintf("%s; %s begins anew, and destroys the user's storage key and bound keys",
				s.putBack(r), hint.Command(r.User, "lock set --reset")),
		}
	}
	err := s.checkUnsecured(ctx, r)
	if errors.Is(err, errAstray) {
		return claimed(err.Error())
	}
	if err != nil {
		return err
	}
	if err := s.settle(ctx, r); err != nil {
		return err
	}
	sid, err := s.enrolledSID(ctx, r.User)
	if sid != 0 {
		return claimed(fmt.Sprintf("user %d is enrolled in Gatekeeper, but the lock screen has no credential for them", r.User))
	}
	return err
}

func (s *server) change(ctx context.Context, c calls.ChangeCredential) (done calls.Done, _ error) {
	defer clear(c.Current.Secret)
	defer clear(c.New.Secret)
	if err := c.New.Check(); err != nil {
		return done, err
	}
	r, sp, err := s.loadAndVerify(ctx, c.User, c.Current)
	if err != nil {
		return done, err
	}
	defer clear(sp)
	return done, s.replace(ctx, r, sp, c.New)
}

// replace wraps the same synthetic password under a new credential.
func (s *server) replace(ctx context.Context, r *record, sp synthetic.Password, credential calls.Credential) error {
	defer s.lendSpare()()
	p, err := s.protectByCredential(ctx, r, sp, credential)
	if err != nil {
		return fault(err, "the old credential is still in force")
	}
	if err := s.commit(r, p); err != nil {
		return err
	}
	const unfinished = "the new credential is in force, but the change is not finished"
	if err := s.finish(ctx, r); err != nil {
		return fault(err, unfinished)
	}
	if _, err := s.mintToken(ctx, r, sp, 0); err != nil {
		return fault(err, unfinished)
	}
	return nil
}

func (s *server) clear(ctx context.Context, c calls.ClearCredential) (done calls.Done, _ error) {
	defer clear(c.Current.Secret)
	r, sp, err := s.loadAndVerify(ctx, c.User, c.Current)
	if err != nil {
		return done, err
	}
	defer clear(sp)
	defer s.lendSpare()()
	p, err := s.protectByKey(ctx, r, sp, synthetic.ByCredential, synthetic.NoCredential())
	if err != nil {
		return done, fault(err, "the credential is still in force")
	}
	r.endSID()
	if err := s.commit(r, p); err != nil {
		return done, err
	}
	if err := s.finish(ctx, r); err != nil {
		return done, fault(err, "the credential is removed, but its keys are not yet destroyed")
	}
	return done, nil
}
