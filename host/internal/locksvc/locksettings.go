// Package locksvc is the lock screen's service. Its client is host/locksettings.
package locksvc

import (
	"context"
	"fmt"
	"path"
	"sync"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/account"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/limiter"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// A Config is the lock screen's settings, and what it must know of the TEE's.
type Config struct {
	settings.Lock
	GatekeeperPolicy, WeaverPolicy throttle.Policy
}

// SoftwarePolicy returns the policy of the software limiter.
func SoftwarePolicy(lock settings.Lock) throttle.Policy {
	if lock.Policy != nil {
		return *lock.Policy
	}
	return throttle.Android16()
}

type server struct {
	service.Env
	config                              Config
	limits                              limiter.Config
	accounts                            *account.Store
	weaver                              *hal.Weaver
	gatekeeper                          *hal.Gatekeeper
	gatekeeperd, keystore, fingerprintd *ipc.Client
	weaverBeyondHAL                     *ipc.Client
	// spare lets a user replace, remove or revoke on a full disk.
	spare disk.Spare

	// A user's guesses and changes take turns. The turn also guards their limiters.
	turns service.Turns
	// choosingSlot is held from finding a free slot until a file claims it. It guards slotFiles.
	choosingSlot sync.Mutex
	slotFiles    slotFiles

	mu       sync.Mutex
	limiters map[protectorID]*limiter.Limiter
	screens  map[wire.UID]screen
	named    map[protectorID]bool // those whose keys KeyMint is known to have by name
}

// Start finishes what a power cut interrupted, and opens the service's port. The
// other services must be running.
func Start(ctx context.Context, env service.Env, config Config, accounts *account.Store) error {
	s := &server{
		Env: env, config: config, accounts: accounts,
		limits:          limiter.Config{Policy: SoftwarePolicy(config.Lock), Enforcing: !config.NotEnforcing, Clock: env.Clock},
		weaver:          hal.NewWeaver(calls.DialApp(env.Bus, weaver.Port, "Weaver")),
		gatekeeper:      hal.NewGatekeeper(calls.DialApp(env.Bus, wire.Port, "Gatekeeper")),
		weaverBeyondHAL: ipc.NewClient(calls.DialApp(env.Bus, weaver.Port, "Weaver"), weaver.Dialect()),
		spare:           disk.Spare{FS: env.Files.Disk, Name: path.Join(env.Files.Path, "spare"+disk.Temporary)},
		gatekeeperd:     calls.Connect(env.Bus, calls.Gatekeeperd),
		keystore:        calls.Connect(env.Bus, calls.Keystore),
		fingerprintd:    calls.Connect(env.Bus, calls.Fingerprintd),
		limiters:        map[protectorID]*limiter.Limiter{}, screens: map[wire.UID]screen{}, named: map[protectorID]bool{},
		slotFiles: slotFiles{slotless: map[string]bool{}},
	}
	if err := s.limits.Policy.Check(); err != nil {
		return fmt.Errorf("the software rate limiter's policy: %w", err)
	}
	records, err := s.loadAll()
	if err != nil {
		return err
	}
	for _, r := range records {
		s.slotFiles.slotless[fileName(r.User)] = r.slotUse().empty()
		// Neither stops the boot: on a full disk, whoever is enrolled must still unlock.
		if err := s.bringUpToDate(r); err != nil {
			s.Log.Warn("a user's files are not yet brought up to date", "user", r.User, "error", err)
		} else if err := s.settleIfNewest(ctx, r); err != nil {
			s.Log.Warn("an interrupted change is not yet cleaned up", "user", r.User, "error", err)
		}
	}
	s.reserveAccounts(ctx, records...)
	if len(records) > 0 {
		s.noteSpare(s.spare.Keep())
	}
	return env.Bus.Serve(calls.Port(calls.LockSettings), s.mux())
}

// lendSpare frees the spare room on the disk, until the result is called.
func (s *server) lendSpare() (takeBack func()) {
	keep := s.spare.Lend()
	return func() { s.noteSpare(keep()) }
}

func (s *server) noteSpare(err error) {
	if err != nil {
		s.Log.Warn("less room than usual is set aside for revoking on a full disk", "error", err)
	}
}

// reserveAccounts gives enrolled users their files in the account store while the
// disk has room. A store that is unusable is reported again by each guess.
func (s *server) reserveAccounts(ctx context.Context, records ...*record) {
	for _, r := range records {
		if !r.secured() {
			continue
		}
		if err := s.accounts.Reserve(ctx, r.User); err != nil {
			s.Log.Warn("a user has no file in the account store yet", "user", r.User, "error", err)
			return
		}
	}
}

// bringUpToDate migrates a version 1 record: first its count, which the later
// record has no field for.
func (s *server) bringUpToDate(r *record) error {
	if r.secured() {
		if err := s.recordWait(r); err != nil {
			return err
		}
	}
	if r.version1 {
		return s.save(r)
	}
	return nil
}

func (s *server) mux() *ipc.Mux {
	mux := &ipc.Mux{Dialect: calls.Dialect()}
	ipc.Handle(mux, inTurn(s, tidying(s, s.set)))
	ipc.Handle(mux, inTurn(s, s.unlock))
	ipc.Handle(mux, inTurn(s, tidying(s, s.change)))
	ipc.Handle(mux, inTurn(s, tidying(s, s.clear)))
	ipc.Handle(mux, inTurn(s, tidying(s, s.replaceToken)))
	ipc.Handle(mux, inTurn(s, tidying(s, s.offerToken)))
	ipc.Handle(mux, inTurn(s, tidying(s, s.offerTokenOver)))
	ipc.Handle(mux, inTurn(s, s.decideToken))
	ipc.Handle(mux, inTurn(s, tidying(s, s.recover)))
	ipc.Handle(mux, inTurn(s, s.status))
	ipc.Handle(mux, inTurn(s, s.lock))
	ipc.Handle(mux, s.isLocked)
	ipc.Handle(mux, s.admitFinger)
	ipc.Handle(mux, s.fingerAccepted)
	return mux
}

// inTurn makes a handler run in the turn of the user whom its call is about.
func inTurn[Call interface{ About() wire.UID }, Reply any](s *server, handle func(context.Context, Call) (Reply, error)) func(context.Context, Call) (Reply, error) {
	return func(ctx context.Context, call Call) (reply Reply, _ error) {
		done, err := s.turns.Take(ctx, call.About())
		if err != nil {
			return reply, err
		}
		defer done()
		return handle(ctx, call)
	}
}

func (s *server) status(ctx context.Context, c calls.GetLockStatus) (status calls.LockStatus, _ error) {
	r, err := s.load(c.User)
	if err != nil {
		return status, err
	}
	if err := s.checkUnsecured(ctx, r); err != nil {
		return status, err
	}
	status = calls.LockStatus{Type: calls.TypeNone, Locked: s.locked(r), Recovery: s.hasToken(ctx, r)}
	status.AccountWait, err = s.accounts.Wait(c.User)
	if err != nil || !r.secured() {
		return status, err
	}
	l, err := s.limitersOf(ctx, r)
	if err != nil {
		return status, err
	}
	status.Type, status.Primary = r.Current.credentialType(), r.Current.primary()
	status.Failures, status.Wait = max(l.primary.Failures, l.software.Failures()), l.software.Wait()
	status.SID, err = s.enrolledSID(ctx, r.User)
	return status, err
}
