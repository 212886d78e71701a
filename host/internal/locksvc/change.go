package locksvc

import (
	"context"
	"fmt"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
)

// commit makes p the user's protector. With newSID, the SID, the fingers and the
// recovery token go with the old one.
func (s *server) commit(r *record, p *protector, newSID bool) error {
	if err := s.makeCountFile(r.User); err != nil {
		return err
	}
	r.discard(r.Current)
	r.Current = p
	if newSID {
		r.discardTokens()
		r.Handle, r.StaleSID = nil, true
	}
	return s.save(r)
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
	p, err := s.protectByCredential(ctx, r, sp, c.New)
	if err != nil {
		return done, fault(err, "the credential is not set")
	}
	if err := s.commit(r, p, true); err != nil {
		return done, err
	}
	s.setUnlocked(c.User, false)
	s.reserveAccounts(ctx, r)
	if err := s.enroll(ctx, r, sp); err != nil {
		return done, fault(err, "the credential is set, but the next unlock must finish enrolling it")
	}
	return done, nil
}

// checkUnclaimed refuses a user who has a credential, even if its file is gone.
func (s *server) checkUnclaimed(ctx context.Context, r *record) error {
	if r.secured() {
		return locksettings.ErrHasCredential.With("user %d has a %v", r.User, r.Current.credentialType())
	}
	if err := s.settle(ctx, r); err != nil {
		return err
	}
	enrolled, err := s.enrolled(ctx, r.User)
	if !enrolled {
		return err
	}
	return &ipc.Error{
		Kind:  locksettings.ErrHasCredential.Kind,
		Cause: fmt.Sprintf("user %d is enrolled in Gatekeeper, but the lock screen has no credential for them", r.User),
		Remedy: fmt.Sprintf("if %s/%s was lost, put it back; %s replaces the enrollment, and destroys the keys bound to it",
			s.Files.Path, fileName(r.User), hint.Command(r.User, "lock set --reset")),
	}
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
	p, err := s.protectByCredential(ctx, r, sp, credential)
	if err != nil {
		return fault(err, "the old credential is still in force")
	}
	if err := s.commit(r, p, false); err != nil {
		return err
	}
	const unfinished = "the new credential is in force, but the change is not finished"
	if err := s.settle(ctx, r); err != nil {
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
	p, err := s.protectByKey(ctx, r, sp, synthetic.ByCredential, synthetic.NoCredential())
	if err != nil {
		return done, fault(err, "the credential is still in force")
	}
	if err := s.commit(r, p, true); err != nil {
		return done, err
	}
	if err := s.settle(ctx, r); err != nil {
		return done, fault(err, "the credential is removed, but its keys are not yet destroyed")
	}
	return done, nil
}
