// Package account is the lockout that follows a user from device to device: one
// count over all authenticators, in a directory that the devices share.
package account

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	version = 1
	// epoch is the start of 2100 in Unix time. A time.Duration reaches 292 years
	// either side of it.
	epoch = 4102444800
)

// A Store is one device's view of the accounts.
type Store struct {
	dir    string // empty if the settings name no store
	policy throttle.Policy
	date   func() time.Time
	former []formerLockout

	mu sync.Mutex
	// behind is how far this device's calendar is known to trail that of the
	// others, for each user. Without it, a failure that a faster clock stamped
	// would lock this device out for longer than the policy says.
	behind map[wire.UID]time.Duration
}

// New returns the store in dir, which is made when it is first needed. With no dir it
// counts nothing, and knows only the lockouts given to [Store.KeepLockouts].
func New(dir string, policy throttle.Policy, date func() time.Time) *Store {
	return &Store{dir: dir, policy: policy, date: date, behind: map[wire.UID]time.Duration{}}
}

// Beside returns another store on the same calendar.
func (s *Store) Beside(dir string, policy throttle.Policy) *Store { return New(dir, policy, s.date) }

// An instant is a calendar date as a clock that never reboots.
type instant time.Duration

func (i instant) Now() time.Duration { return time.Duration(i) }
func (instant) Boot() uint64         { return 1 }

func (s *Store) files() sharedDir { return sharedDir{disk.Dir(s.dir)} }

func fileName(user wire.UID) string { return fmt.Sprint("user.", int32(user)) }

func (s *Store) read(user wire.UID) (state throttle.State, now instant, _ error) {
	if err := disk.Load(disk.Dir(s.dir), fileName(user), version, &state); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return state, 0, s.unusable(err)
	}
	return state, s.now(user, state), nil
}

// now returns the date, but not one before the user's latest failure.
func (s *Store) now(user wire.UID, state throttle.State) instant {
	date := s.date().Sub(time.Unix(epoch, 0))
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := len(state.Times); n > 0 {
		s.behind[user] = max(s.behind[user], state.Times[n-1]-date)
	}
	return instant(date + s.behind[user])
}

func (s *Store) unusable(err error) error {
	remedy := "no guess is checked without it: make it writable, or put back its file"
	if errors.Is(err, fs.ErrPermission) {
		remedy = "no guess is checked without it: make it writable; to share it between Unix users, give it and its files to their group with `chgrp -R` and `chmod -R g+rwX`"
	}
	return ipc.WithHint(fmt.Errorf("the account store %q: %s", s.dir, err.Error()), remedy)
}

// lockAndRead holds off the other devices until the first call of unlock.
func (s *Store) lockAndRead(ctx context.Context, user wire.UID) (state throttle.State, now instant, unlock func(), err error) {
	unlock, err = s.files().lock(ctx)
	if err != nil {
		return state, 0, nil, s.unusable(err)
	}
	state, now, err = s.read(user)
	if err != nil {
		unlock()
		return state, 0, nil, err
	}
	return state, now, sync.OnceFunc(unlock), nil
}

func (s *Store) write(user wire.UID, state throttle.State) error {
	if err := s.files().save(fileName(user), state); err != nil {
		return s.unusable(err)
	}
	return nil
}

// update changes a user's state, with the other devices held off.
func (s *Store) update(ctx context.Context, user wire.UID, change func(throttle.State) throttle.State) error {
	state, _, unlock, err := s.lockAndRead(ctx, user)
	if err != nil {
		return err
	}
	defer unlock()
	return s.write(user, change(state))
}

// Reserve makes a user's file, unless there is one, so that a disk which fills up
// later can still count their guesses.
func (s *Store) Reserve(ctx context.Context, user wire.UID) error {
	if s.dir == "" {
		return nil
	}
	if err := s.files().prepare(fileName(user)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return s.update(ctx, user, func(state throttle.State) throttle.State { return state })
}

// Wait returns what is left of a user's lockout.
func (s *Store) Wait(user wire.UID) (time.Duration, error) {
	wait, _, err := s.wait(user)
	return wait, err
}

// wait also returns the failures that earned the wait.
func (s *Store) wait(user wire.UID) (time.Duration, throttle.State, error) {
	formerWait, formerState := s.formerWait(user)
	if s.dir == "" {
		return formerWait, formerState, nil
	}
	state, now, err := s.read(user)
	if wait := s.policy.Wait(state, now); wait > formerWait {
		return wait, state, err
	}
	return formerWait, formerState, err
}

func lockedOut(wait time.Duration, state throttle.State) *calls.Refused {
	return &calls.Refused{Result: calls.LockedOut, Wait: wait, Failures: state.Failures, Code: calls.AccountLockout}
}

// CheckLockout refuses an attempt while the user's account is locked out. The refusal has
// the longer of that wait and the device's own.
func (s *Store) CheckLockout(user wire.UID, deviceWait time.Duration) error {
	wait, state, err := s.wait(user)
	if err != nil {
		return err
	}
	if wait > 0 {
		return lockedOut(max(wait, deviceWait), state)
	}
	return nil
}

// Guess runs one attempt on a user's account, in the order of [throttle.Policy.Guess].
// Unless the account refuses it, it returns what compare does.
func (s *Store) Guess(ctx context.Context, user wire.UID, compare func() error) error {
	if err := s.CheckLockout(user, 0); err != nil {
		return err
	}
	if s.dir == "" {
		return compare()
	}
	before, now, unlock, err := s.lockAndRead(ctx, user)
	if err != nil {
		return err
	}
	defer unlock()

	var counted throttle.State
	save := func(state throttle.State) error {
		if state.Failures == 0 {
			return s.update(ctx, user, func(throttle.State) throttle.State { return state })
		}
		defer unlock() // the other devices need not wait for the comparison
		counted = state
		return s.write(user, state)
	}
	var answer error
	err = s.policy.Guess(before, now, save, func() bool {
		answer = compare()
		return answer == nil
	})
	if waiting, ok := errors.AsType[*throttle.WaitError](err); ok { // another device has just begun it
		return lockedOut(waiting.Left, before)
	}
	if errors.Is(answer, calls.ErrUncounted) {
		return cmp.Or(s.takeBack(ctx, user, counted, before), answer)
	}
	penalty := s.policy.Penalty(counted.Failures)
	if refused, ok := errors.AsType[*calls.Refused](answer); ok && penalty > 0 {
		refused.Wait, refused.Code = max(refused.Wait, penalty), calls.AccountLockout
	}
	return cmp.Or(answer, err)
}

// takeBack undoes the count of a guess, unless another device has guessed since.
func (s *Store) takeBack(ctx context.Context, user wire.UID, counted, before throttle.State) error {
	return s.update(ctx, user, func(state throttle.State) throttle.State {
		if state.Failures != counted.Failures || !slices.Equal(state.Times, counted.Times) {
			return state
		}
		return before
	})
}
