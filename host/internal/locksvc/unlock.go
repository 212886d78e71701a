package locksvc

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/limiter"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// fault reports what went wrong, and what that leaves the user with. It keeps only the
// text of err, which may otherwise look like a verdict on the guess.
func fault(err error, what string) error {
	if err == nil {
		return nil
	}
	return &ipc.Error{Cause: fmt.Sprintf("%s: %v", what, err), Remedy: "`swtee status` shows the device's health; try again once it is well"}
}

func (s *server) unlock(ctx context.Context, c calls.Unlock) (reply calls.Unlocked, _ error) {
	defer clear(c.Credential.Secret)
	r, err := s.load(c.User)
	if err != nil {
		return reply, err
	}
	var sp synthetic.Password
	defer func() { clear(sp) }()
	switch {
	case r.secured():
		if sp, err = s.authenticate(ctx, r, c.Credential); err == nil {
			reply.Token, err = s.admit(ctx, r, sp, c.Challenge)
		}
	case r.Current != nil && len(c.Credential.Secret) == 0:
		sp, err = s.openUnsecured(ctx, r)
	default:
		err = s.noCredential(ctx, r)
	}
	if err == nil {
		reply.StorageKey = sp.StorageKey()
	}
	return reply, err
}

func (s *server) openUnsecured(ctx context.Context, r *record) (synthetic.Password, error) {
	sp, err := s.open(ctx, r, r.Current, synthetic.NoCredential().WithSecdiscardable(r.Current.Secdiscardable))
	return sp, fault(err, "the user's protector does not open")
}

func (s *server) limiter(p *protector, failures uint32) *limiter.Limiter {
	if s.limiters[p.Holdings.ID] == nil {
		s.limiters[p.Holdings.ID] = limiter.New(s.limits, failures)
	}
	return s.limiters[p.Holdings.ID]
}

// limiterOf returns a credential's software limiter, having told it of the
// primary's wait, and the primary's count. Asking costs nothing, so a primary
// that is waiting or unwell never makes the software count a guess.
func (s *server) limiterOf(ctx context.Context, r *record) (_ *limiter.Limiter, failures uint32, err error) {
	var primary hal.Throttle
	if h := r.Current.Holdings; h.Slot != nil {
		primary, err = s.weaver.Throttle(ctx, *h.Slot)
	} else if h.UID != nil {
		primary, err = s.gatekeeper.Throttle(ctx, *h.UID)
	}
	if err != nil {
		return nil, 0, fault(err, "the primary limiter cannot be asked, so no guess is checked")
	}
	l := s.limiter(r.Current, uint32(r.Failures))
	l.Learn(primary.Wait)
	return l, primary.Failures, nil
}

// vouch is authenticate for a user who must have a credential.
func (s *server) vouch(ctx context.Context, user wire.UID, guess calls.Credential) (*record, synthetic.Password, error) {
	r, err := s.loadSecured(ctx, user)
	if err != nil {
		return nil, nil, err
	}
	sp, err := s.authenticate(ctx, r, guess)
	return r, sp, err
}

// authenticate spends a guess, and returns the synthetic password.
func (s *server) authenticate(ctx context.Context, r *record, guess calls.Credential) (synthetic.Password, error) {
	l, _, err := s.limiterOf(ctx, r)
	if err != nil {
		return nil, err
	}
	if err := s.prove(ctx, r); err != nil {
		return nil, err
	}
	p := r.Current
	guess.Type = cmp.Or(guess.Type, p.Password.Type)
	save := func(failures uint32) error {
		r.Failures = synthetic.Counter(failures)
		return s.save(r)
	}
	var secret synthetic.Secret
	err = s.accounts.Guess(ctx, r.User, l.Admit(guess), func() (err error) {
		if err := l.Count(guess, save); err != nil {
			return err
		}
		if guess.Type != p.Password.Type {
			return l.Failed(guess, &throttle.WrongError{}, false)
		}
		if secret, err = s.askPrimary(ctx, p, guess.Secret); err != nil {
			if _, judged := errors.AsType[*calls.Refused](calls.Verdict(err, 0)); !judged {
				return fault(err, "the credential could not be checked, and the attempt counts as a failure")
			}
			// Only Weaver's wire tells a wrong guess from a fault.
			return l.Failed(guess, err, p.Holdings.Slot != nil)
		}
		return l.Succeeded(save)
	})
	if err != nil {
		return nil, err
	}
	sp, err := s.open(ctx, r, p, secret)
	return sp, fault(err, "the credential is right, but its protector does not open")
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

// admit has Gatekeeper mint the token for the user's keys, and unlocks the screen.
func (s *server) admit(ctx context.Context, r *record, sp synthetic.Password, challenge uint64) (token authtoken.Token, err error) {
	if len(r.Handle) == 0 {
		err = s.enroll(ctx, r, sp)
	}
	if err == nil {
		token, err = ipc.Call(ctx, s.gatekeeperd, calls.Verify{User: r.User, Challenge: challenge, Handle: r.Handle, Password: sp.GatekeeperPassword()})
	}
	if err != nil {
		return token, &ipc.Error{
			Cause:  fmt.Sprintf("the credential is right, but Gatekeeper gave no token: %v", err),
			Remedy: "try again once `swtee status` is well; if this user was deleted in Gatekeeper, `swtee lock clear` and then `set` keep the storage key",
		}
	}
	s.setUnlocked(r.User, true)
	return token, nil
}

// enrolled reports whether Gatekeeper or gatekeeperd knows a user.
func (s *server) enrolled(ctx context.Context, user wire.UID) (bool, error) {
	if _, err := s.gatekeeper.Throttle(ctx, user); !errors.Is(err, wire.ErrGeneral) {
		return err == nil, err
	}
	sid, err := ipc.Call(ctx, s.gatekeeperd, calls.GetSID{User: user})
	return sid != 0, err
}
