package locksvc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/limiter"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// fault reports what went wrong, and what that leaves the user with. It quotes err and
// does not wrap it, since err may look like a verdict on the guess.
func fault(err error, what string) error {
	advice := cmp.Or(ipc.AsError(err).Remedy, "`swtee status` shows the device's health; try again once it is well")
	return ipc.WithHint(fmt.Errorf("%s: %s", what, err.Error()), advice)
}

func (s *server) unlock(ctx context.Context, c calls.Unlock) (calls.Unlocked, error) {
	defer clear(c.Credential.Secret)
	r, err := s.load(c.User)
	if err != nil {
		return calls.Unlocked{}, err
	}
	if !r.secured() {
		return s.unlockUnsecured(ctx, r, c.Credential)
	}
	sp, err := s.verifyCredential(ctx, r, c.Credential)
	if err != nil {
		return calls.Unlocked{}, err
	}
	defer clear(sp)
	token, err := s.mintToken(ctx, r, sp, c.Challenge)
	if err != nil {
		return calls.Unlocked{}, err
	}
	return calls.Unlocked{StorageKey: sp.StorageKey(), Token: token}, nil
}

func (s *server) unlockUnsecured(ctx context.Context, r *record, given calls.Credential) (calls.Unlocked, error) {
	if r.Current == nil || len(given.Secret) > 0 {
		return calls.Unlocked{}, s.noCredential(ctx, r)
	}
	sp, err := s.openUnsecured(ctx, r)
	if err != nil {
		return calls.Unlocked{}, err
	}
	defer clear(sp)
	return calls.Unlocked{StorageKey: sp.StorageKey()}, nil
}

func (s *server) openUnsecured(ctx context.Context, r *record) (synthetic.Password, error) {
	if err := s.checkUnsecured(ctx, r); err != nil {
		return nil, err
	}
	sp, err := s.open(ctx, r, r.Current, synthetic.NoCredential().WithSecdiscardable(r.Current.Secdiscardable))
	if err != nil {
		return nil, fault(err, "the user's protector does not open")
	}
	return sp, nil
}

// loadAndVerify is verifyCredential for a user who must have one.
func (s *server) loadAndVerify(ctx context.Context, user wire.UID, guess calls.Credential) (*record, synthetic.Password, error) {
	r, err := s.loadSecured(ctx, user)
	if err != nil {
		return nil, nil, err
	}
	sp, err := s.verifyCredential(ctx, r, guess)
	return r, sp, err
}

// verifyCredential spends a guess, and returns the synthetic password.
func (s *server) verifyCredential(ctx context.Context, r *record, guess calls.Credential) (synthetic.Password, error) {
	p := r.Current
	guess.Type = cmp.Or(guess.Type, p.credentialType())
	if err := s.checkProtector(ctx, r, p); err != nil {
		return nil, err
	}
	l, err := s.limitersOf(ctx, r)
	if err != nil {
		return nil, err
	}
	if err := s.admit(r.User, l.software, guess); err != nil {
		return nil, err
	}
	// The limiters of this side count first. They must not count what the primary cannot.
	if err := s.CheckStorage(ctx); err != nil {
		return nil, fault(err, "no guess is checked or counted")
	}

	var secret synthetic.Secret
	began := time.Now()
	err = s.guess(ctx, r.User, l.software, limiter.Attempt{
		Guess: guess,
		Save:  func(failures uint32) error { return s.saveFailures(r.User, l, failures) },
		Compare: func() (err error) {
			secret, err = s.compare(ctx, p, guess)
			return err
		},
		// Only Weaver's wire tells a wrong guess from a fault.
		Certain:  p.Holdings.Slot != nil && guess.Type == p.credentialType(),
		TakeBack: func() error { return s.saveCount(r.User, l.count) },
	})
	if err != nil {
		if s.LabStruck(began) { // the verdict may be the lab's, and the credential right
			l.software.Forget()
		}
		return nil, err
	}
	sp, err := s.open(ctx, r, p, secret)
	if err != nil {
		return nil, fault(err, "the credential is right, but its protector does not open")
	}
	return sp, s.rekeyAll(ctx, r)
}

// admit refuses, at no cost, a guess that the account or the software limiter would.
func (s *server) admit(user wire.UID, software *limiter.Limiter, guess calls.Credential) error {
	if err := s.accounts.CheckLockout(user, software.Wait()); err != nil {
		return err
	}
	return software.Admit(guess)
}

// guess has the account count an attempt, and then the software limiter, before it is
// compared. If it is right, they clear their counts in the opposite order.
func (s *server) guess(ctx context.Context, user wire.UID, software *limiter.Limiter, attempt limiter.Attempt) error {
	return s.accounts.Guess(ctx, user, func() error { return software.Guess(attempt) })
}

// compare returns the secret that opens a protector, or the primary limiter's verdict.
func (s *server) compare(ctx context.Context, p *protector, guess calls.Credential) (synthetic.Secret, error) {
	if guess.Type != p.credentialType() {
		return nil, &throttle.WrongError{}
	}
	secret, err := s.askPrimary(ctx, p, guess.Secret)
	switch {
	case err == nil:
		return secret, nil
	case isVerdict(err):
		return nil, err
	case s.AnchorFailed(ctx): // then the primary could not count, and so did not compare
		return nil, calls.ErrUncounted
	}
	return nil, fault(err, "the credential could not be checked, and the attempt counts as a failure")
}

func isVerdict(err error) bool {
	_, wrong := errors.AsType[*throttle.WrongError](err)
	_, waiting := errors.AsType[*throttle.WaitError](err)
	return wrong || waiting
}

func (s *server) askPrimary(ctx context.Context, p *protector, credential []byte) (synthetic.Secret, error) {
	stretched, err := p.Password.Stretch(credential)
	if err != nil {
		return nil, err
	}
	defer clear(stretched)
	if uid := p.Holdings.UID; uid != nil {
		_, err := ipc.Call(ctx, s.gatekeeperd, calls.Verify{User: *uid, Handle: p.Password.Handle, Password: stretched.GatekeeperPassword()})
		return stretched.WithSecdiscardable(p.Secdiscardable), err
	}
	config, err := s.weaver.Config(ctx)
	if err != nil {
		return nil, err
	}
	value, err := s.weaver.Read(ctx, *p.Holdings.Slot, stretched.WeaverKey(int(config.KeySize)))
	defer clear(value)
	return stretched.WithWeaver(value), err
}

// mintToken has Gatekeeper sign the token for the user's keys, and unlocks the screen.
func (s *server) mintToken(ctx context.Context, r *record, sp synthetic.Password, challenge uint64) (authtoken.Token, error) {
	noToken := func(err error) error {
		return ipc.WithHint(fmt.Errorf("the credential is right, but Gatekeeper gave no token: %s", err.Error()),
			"if this user was deleted in Gatekeeper, "+hint.Command(r.User, "lock clear")+" and then `set` keep the storage key; otherwise mend the cause, and try again")
	}
	if len(r.Handle) == 0 {
		if err := s.enroll(ctx, r, sp); err != nil {
			return authtoken.Token{}, noToken(err)
		}
	}
	token, err := ipc.Call(ctx, s.gatekeeperd, calls.Verify{User: r.User, Challenge: challenge, Handle: r.Handle, Password: sp.GatekeeperPassword()})
	if err != nil {
		return authtoken.Token{}, noToken(err)
	}
	s.unlockByCredential(r.User)
	if s.config.StrongAuth {
		if err := s.endFingerLockout(ctx, r, sp); err != nil {
			s.Log.Warn("the credential did not end the fingerprint lockout", "user", r.User, "error", err)
		}
	}
	return token, nil
}
