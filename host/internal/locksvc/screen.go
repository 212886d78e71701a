package locksvc

import (
	"context"
	"errors"

	keymint "github.com/swtee/swtee/apps/keymint/wire"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/ipc"
)

// The handlers in this file take no turn, but for lock: keystore and fingerprintd
// call them while the holder of the user's turn may be waiting for those two.

// A screen is what has happened to one user's screen in this boot.
type screen struct {
	unlocked        bool
	credentialGiven bool
}

func (s *server) screenOf(user wire.UID) screen {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.screens[user]
}

func (s *server) setUnlocked(user wire.UID, unlocked bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.screens[user] = screen{unlocked, s.screens[user].credentialGiven}
}

func (s *server) unlockByCredential(user wire.UID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.screens[user] = screen{unlocked: true, credentialGiven: true}
}

func (s *server) locked(r *record) bool { return r.secured() && !s.screenOf(r.User).unlocked }

func (s *server) lock(ctx context.Context, c calls.Lock) (calls.Done, error) {
	if _, err := s.loadSecured(ctx, c.User); err != nil {
		return calls.Done{}, err
	}
	s.setUnlocked(c.User, false)
	return calls.Done{}, nil
}

func (s *server) isLocked(ctx context.Context, c calls.IsLocked) (bool, error) {
	r, err := s.load(c.User)
	if err != nil {
		return true, err
	}
	err = s.checkUnsecured(ctx, r)
	if errors.Is(err, errAstray) {
		return true, calls.Coded(keymint.ErrDeviceLocked, ipc.AsError(err))
	}
	return s.locked(r), err
}

func (s *server) fingerAccepted(ctx context.Context, c calls.FingerAccepted) (calls.Done, error) {
	if err := calls.Only(ctx, calls.Fingerprintd); err != nil {
		return calls.Done{}, err
	}
	s.setUnlocked(c.User, true)
	return calls.Done{}, nil
}

// admitFinger applies Android's rules on when only the credential will do.
func (s *server) admitFinger(ctx context.Context, c calls.AdmitFinger) (calls.Done, error) {
	r, err := s.load(c.User)
	if err != nil {
		return calls.Done{}, err
	}
	if !r.secured() {
		return calls.Done{}, s.checkUnsecured(ctx, r)
	}
	l, err := s.askCounts(ctx, r)
	if err != nil {
		return calls.Done{}, err
	}
	// An old file would show the counts of another credential.
	if err := s.checkProtector(ctx, r, r.Current); err != nil {
		return calls.Done{}, err
	}
	switch failures := uint32(l.count.Failures); {
	case l.count.Waited, hasWaited(l.primaryPolicy, l.primary.Failures), s.limits.Enforcing && hasWaited(s.limits.Policy, failures):
		return calls.Done{}, &calls.Refused{Result: calls.CredentialRequired, Failures: max(failures, l.primary.Failures)}
	case s.config.StrongAuth && !s.screenOf(c.User).credentialGiven:
		return calls.Done{}, &calls.Refused{Result: calls.CredentialRequired}
	}
	return calls.Done{}, nil
}

// endFingerLockout proves the credential to the fingerprint app, if that has
// counted any failure.
func (s *server) endFingerLockout(ctx context.Context, r *record, sp synthetic.Password) error {
	challenge, err := ipc.Call(ctx, s.fingerprintd, calls.NewResetChallenge{User: r.User})
	if err != nil || challenge == 0 {
		return err
	}
	token, err := ipc.Call(ctx, s.gatekeeperd, calls.Verify{User: r.User, Challenge: challenge, Handle: r.Handle, Password: sp.GatekeeperPassword()})
	if err != nil {
		return err
	}
	return calls.Tell(ctx, s.fingerprintd, calls.ResetLockout{User: r.User, Token: token})
}
