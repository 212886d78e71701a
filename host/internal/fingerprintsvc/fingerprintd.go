// Package fingerprintsvc is fingerprintd. Its client is host/fingerprintd.
package fingerprintsvc

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/swtee/swtee/apps/fingerprint/wire"
	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	keymint "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/account"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

type server struct {
	app                                 *hal.Fingerprint
	keyMint                             *hal.KeyMint
	checkStorage                        func(context.Context) error
	accounts                            *account.Store
	gatekeeperd, keystore, lockSettings *ipc.Client

	// A user's turn is held for the whole of a touch.
	turns service.Turns

	mu         sync.Mutex
	prompts    map[uint64]*prompt
	listening  map[gatekeeper.UID]*prompt
	lastPrompt uint64
}

// Start opens the service's port.
func Start(env service.Env, accounts *account.Store) error {
	s := &server{
		app:          hal.NewFingerprint(calls.DialApp(env.Bus, wire.Port, "the fingerprint app")),
		keyMint:      hal.NewKeyMint(calls.DialApp(env.Bus, keymint.Port, "KeyMint")),
		checkStorage: env.CheckStorage, accounts: accounts,
		gatekeeperd:  calls.Connect(env.Bus, calls.Gatekeeperd),
		keystore:     calls.Connect(env.Bus, calls.Keystore),
		lockSettings: calls.Connect(env.Bus, calls.LockSettings),
		prompts:      map[uint64]*prompt{}, listening: map[gatekeeper.UID]*prompt{},
		lastPrompt: env.Clock.Boot(), // so that no prompt of an earlier boot names one of this
	}
	mux := &ipc.Mux{Dialect: calls.Dialect()}
	ipc.Handle(mux, func(ctx context.Context, c calls.NewChallenge) (uint64, error) {
		if err := calls.CheckUser(c.User); err != nil {
			return 0, err
		}
		return s.app.Challenge(ctx, c.User)
	})
	ipc.Handle(mux, s.enroll)
	ipc.Handle(mux, s.list)
	ipc.Handle(mux, s.remove)
	ipc.Handle(mux, s.removeAll)
	ipc.Handle(mux, s.touch)
	ipc.Handle(mux, s.authenticate)
	ipc.Handle(mux, s.await)
	ipc.Handle(mux, s.cancel)
	ipc.Handle(mux, s.resetChallenge)
	ipc.Handle(mux, s.resetLockout)
	return env.Bus.Serve(calls.Port(calls.Fingerprintd), mux)
}

func check(user gatekeeper.UID, finger string) error {
	if err := calls.CheckUser(user); err != nil {
		return err
	}
	return calls.CheckName("a finger's name", finger, wire.MaxName)
}

// checkOwner refuses another user's token. The app cannot: it knows SIDs, but
// not whose they are.
func (s *server) checkOwner(ctx context.Context, user gatekeeper.UID, token authtoken.Token) error {
	owns, err := calls.HasSID(ctx, s.gatekeeperd, user, func(sid authtoken.SID) bool { return sid == token.SID })
	if err == nil && !owns {
		err = authtoken.ErrRefused.With("its SID is not that of user %d", user)
	}
	return err
}

func (s *server) enroll(ctx context.Context, c calls.EnrollFinger) (calls.Done, error) {
	if err := check(c.User, c.Finger); err != nil {
		return calls.Done{}, err
	}
	done, err := s.turns.Take(ctx, c.User)
	if err != nil {
		return calls.Done{}, err
	}
	defer done()
	if err := s.checkOwner(ctx, c.User, c.Token); err != nil {
		return calls.Done{}, err
	}
	return calls.Done{}, s.app.Enroll(ctx, c.User, c.Finger, c.Token)
}

func (s *server) list(ctx context.Context, c calls.ListFingers) (calls.Fingers, error) {
	if err := calls.CheckUser(c.User); err != nil {
		return calls.Fingers{}, err
	}
	fingers, err := s.app.List(ctx, c.User)
	return calls.Fingers(fingers), err
}

func (s *server) remove(ctx context.Context, c calls.RemoveFinger) (done calls.Done, _ error) {
	if err := check(c.User, c.Finger); err != nil {
		return done, err
	}
	return done, s.app.Remove(ctx, c.User, c.Finger)
}

func (s *server) removeAll(ctx context.Context, c calls.RemoveAllFingers) (calls.Done, error) {
	done, err := s.turns.Take(ctx, c.User)
	if err != nil {
		return calls.Done{}, err
	}
	defer done()
	s.end(s.promptOf(c.User), authtoken.Token{}, wire.ErrNoFingers)
	return calls.Done{}, s.app.RemoveAll(ctx, c.User)
}

func (s *server) resetChallenge(ctx context.Context, c calls.NewResetChallenge) (uint64, error) {
	fingers, err := s.app.List(ctx, c.User)
	if err != nil || fingers.Failures == 0 || len(fingers.Names) == 0 {
		return 0, err
	}
	return s.app.ResetChallenge(ctx, c.User)
}

func (s *server) resetLockout(ctx context.Context, c calls.ResetLockout) (calls.Done, error) {
	return calls.Done{}, s.app.ResetLockout(ctx, c.User, c.Token)
}

// ready returns why a user's finger would not be looked at now.
func (s *server) ready(ctx context.Context, user gatekeeper.UID) error {
	fingers, err := s.app.List(ctx, user)
	if err != nil {
		return err
	}
	if len(fingers.Names) == 0 {
		return wire.ErrNoFingers.With("user %d", user)
	}
	if err := s.accounts.CheckLockout(user, fingers.Wait); err != nil {
		return err
	}
	if err := calls.Tell(ctx, s.lockSettings, calls.AdmitFinger{User: user}); err != nil {
		return err
	}
	if fingers.Wait > 0 {
		return calls.Waiting(fingers.Wait, fingers.Failures)
	}
	// The account counts first. It must not count what the app cannot.
	if err := s.checkStorage(ctx); err != nil {
		return fmt.Errorf("no touch is checked or counted: %w", err)
	}
	if _, err := s.keyMint.HardwareInfo(ctx); err != nil {
		return fmt.Errorf("KeyMint does not answer, so no touch is checked or counted: %w", err)
	}
	return nil
}

func (s *server) touch(ctx context.Context, c calls.Touch) (token authtoken.Token, err error) {
	if err := check(c.User, c.Finger); err != nil {
		return token, err
	}
	done, err := s.turns.Take(ctx, c.User)
	if err != nil {
		return token, err
	}
	defer done()
	p := s.promptOf(c.User)
	if p == nil {
		if token, err = s.match(ctx, c, 0); err != nil {
			return token, err
		}
		return token, calls.Tell(ctx, s.lockSettings, calls.FingerAccepted{User: c.User})
	}
	token, err = s.match(ctx, c, p.challenge)
	if refused, ok := errors.AsType[*calls.Refused](err); !ok || refused.Wait > 0 || refused.Result == calls.CredentialRequired {
		s.end(p, token, err)
	}
	return token, err
}

// match spends an attempt, and gives keystore the token.
func (s *server) match(ctx context.Context, c calls.Touch, challenge uint64) (token authtoken.Token, _ error) {
	if err := s.ready(ctx, c.User); err != nil {
		return token, err
	}
	err := s.accounts.Guess(ctx, c.User, func() (err error) {
		token, err = s.app.Touch(ctx, c.User, c.Finger, challenge)
		if err != nil {
			fingers, _ := s.app.List(ctx, c.User) // the refusal matters more than a missing count
			return calls.Verdict(err, fingers.Failures)
		}
		return s.checkOwner(ctx, c.User, token)
	})
	if err != nil {
		return token, err
	}
	if err := calls.Tell(ctx, s.keystore, calls.AddToken{Token: token}); err != nil {
		return token, fmt.Errorf("the finger matches, but keystore did not take the token: %w", err)
	}
	return token, nil
}
