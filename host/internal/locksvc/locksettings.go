// Package locksvc is the lock screen's service. Its client is host/locksettings.
package locksvc

import (
	"context"
	"fmt"
	"sync"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/account"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/limiter"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

type server struct {
	service.Env
	gatekeeperPrimary                   bool
	limits                              limiter.Config
	accounts                            *account.Store
	weaver                              *hal.Weaver
	gatekeeper                          *hal.Gatekeeper
	gatekeeperd, keystore, fingerprintd *ipc.Client

	// mu makes guesses and changes take turns.
	mu       sync.Mutex
	limiters map[protectorID]*limiter.Limiter
	proven   map[protectorID]bool

	// screen is apart from mu because keystore and fingerprintd call in while
	// the holder of mu may be waiting for them.
	screen   sync.Mutex
	unlocked map[wire.UID]bool
}

// Start finishes what a power cut interrupted, and opens the service's port. The
// other services must be running.
func Start(ctx context.Context, env service.Env, config settings.Lock, accounts *account.Store) error {
	s := &server{
		Env: env, gatekeeperPrimary: config.GatekeeperPrimary, accounts: accounts,
		limits:       limiter.Config{Policy: throttle.Android16(), Enforcing: !config.NotEnforcing, Clock: env.Clock},
		weaver:       hal.NewWeaver(env.Bus.Dialer(weaver.Port)),
		gatekeeper:   hal.NewGatekeeper(env.Bus.Dialer(wire.Port)),
		gatekeeperd:  calls.Connect(env.Bus, calls.Gatekeeperd),
		keystore:     calls.Connect(env.Bus, calls.Keystore),
		fingerprintd: calls.Connect(env.Bus, calls.Fingerprintd),
		limiters:     map[protectorID]*limiter.Limiter{}, proven: map[protectorID]bool{}, unlocked: map[wire.UID]bool{},
	}
	if config.Policy != nil {
		s.limits.Policy = *config.Policy
	}
	if err := s.limits.Policy.Check(); err != nil {
		return fmt.Errorf("the software rate limiter's policy: %w", err)
	}
	records, err := s.loadAll()
	if err != nil {
		return err
	}
	for _, r := range records {
		if err := s.settle(ctx, r); err != nil {
			s.Log.Warn("an interrupted change is not yet cleaned up", "user", r.User, "error", err)
		}
	}
	return env.Bus.Serve(calls.Port(calls.LockSettings), s.mux())
}

func (s *server) mux() *ipc.Mux {
	mux := &ipc.Mux{Dialect: calls.Dialect()}
	ipc.Handle(mux, inTurn(s, s.set))
	ipc.Handle(mux, inTurn(s, s.unlock))
	ipc.Handle(mux, inTurn(s, s.change))
	ipc.Handle(mux, inTurn(s, s.clear))
	ipc.Handle(mux, inTurn(s, s.replaceToken))
	ipc.Handle(mux, inTurn(s, s.recover))
	ipc.Handle(mux, inTurn(s, s.status))
	ipc.Handle(mux, inTurn(s, s.lock))
	ipc.Handle(mux, func(_ context.Context, c calls.IsLocked) (bool, error) {
		r, err := s.load(c.User)
		return err != nil || s.locked(r), err
	})
	ipc.Handle(mux, func(ctx context.Context, c calls.FingerAccepted) (calls.Done, error) {
		err := calls.Only(ctx, calls.Fingerprintd)
		if err == nil {
			s.setUnlocked(c.User, true)
		}
		return calls.Done{}, err
	})
	return mux
}

func inTurn[Call, Reply any](s *server, handle func(context.Context, Call) (Reply, error)) func(context.Context, Call) (Reply, error) {
	return func(ctx context.Context, call Call) (Reply, error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		return handle(ctx, call)
	}
}

func (s *server) setUnlocked(user wire.UID, unlocked bool) {
	s.screen.Lock()
	defer s.screen.Unlock()
	s.unlocked[user] = unlocked
}

func (s *server) locked(r *record) bool {
	s.screen.Lock()
	defer s.screen.Unlock()
	return r.secured() && !s.unlocked[r.User]
}

func (s *server) lock(ctx context.Context, c calls.Lock) (calls.Done, error) {
	_, err := s.loadSecured(ctx, c.User)
	if err == nil {
		s.setUnlocked(c.User, false)
	}
	return calls.Done{}, err
}

func (s *server) status(ctx context.Context, c calls.GetLockStatus) (status calls.LockStatus, _ error) {
	r, err := s.load(c.User)
	if err != nil {
		return status, err
	}
	status = calls.LockStatus{Type: int32(locksettings.TypeNone), Locked: s.locked(r), Recovery: r.Recovery != nil}
	if status.AccountWait, err = s.accounts.Wait(c.User); err != nil || !r.secured() {
		return status, err
	}
	l, failures, err := s.limiterOf(ctx, r)
	if err != nil {
		return status, err
	}
	status.Type, status.Primary = r.Current.Password.Type, r.Current.primary()
	status.Failures, status.Wait = max(failures, l.Failures()), l.Wait()
	status.SID, err = ipc.Call(ctx, s.gatekeeperd, calls.GetSID{User: r.User})
	return status, err
}
