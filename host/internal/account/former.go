package account

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/tee/throttle"
)

// A Lockout was in force when a device last ran with this store and policy. It
// stands under any later settings, until it runs out or its file changes.
type Lockout struct {
	Dir    string
	Policy throttle.Policy
	User   wire.UID
	State  throttle.State
}

// Lockouts returns those in force in a store. It goes on past a file that cannot be
// read, and returns that error too.
func (s *Store) Lockouts() (lockouts []Lockout, unreadable error) {
	names, err := disk.Dir(s.dir).List(".")
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, s.unusable(err)
	}
	for _, name := range names {
		var user wire.UID
		if _, err := fmt.Sscanf(name, "user.%d", &user); err != nil || name != fileName(user) {
			continue
		}
		state, now, err := s.read(user)
		if err != nil {
			unreadable = err
		} else if s.policy.Wait(state, now) > 0 {
			lockouts = append(lockouts, Lockout{s.dir, s.policy, user, state})
		}
	}
	return lockouts, unreadable
}

// A formerLockout is a Lockout, with the store that can tell whether it stands.
type formerLockout struct {
	Lockout
	store *Store
}

func (f formerLockout) wait() time.Duration {
	state, now, err := f.store.read(f.User)
	if err != nil { // an unreadable store ends nothing
		return f.Policy.Wait(f.State, f.store.now(f.User, f.State))
	}
	if state.Failures != f.State.Failures || !slices.Equal(state.Times, f.State.Times) {
		return 0
	}
	return f.Policy.Wait(state, now)
}

// KeepLockouts makes lockouts from earlier settings apply, and returns those that still
// stand. It must come before any other use of the store.
func (s *Store) KeepLockouts(lockouts []Lockout) (standing []Lockout) {
	for _, lockout := range lockouts {
		former := formerLockout{lockout, New(lockout.Dir, lockout.Policy, s.date)}
		if former.wait() > 0 {
			s.former = append(s.former, former)
			standing = append(standing, lockout)
		}
	}
	return standing
}

// formerWait returns the longest wait that earlier settings left a user, and the
// failures that earned it.
func (s *Store) formerWait(user wire.UID) (longest time.Duration, state throttle.State) {
	for _, former := range s.former {
		if former.User != user {
			continue
		}
		if wait := former.wait(); wait > longest {
			longest, state = wait, former.State
		}
	}
	return longest, state
}
