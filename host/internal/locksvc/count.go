package locksvc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/limiter"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

const countVersion = 1

// A count is what the software limiter keeps of a user's credential. It has a file
// of its own, which is overwritten in place, so that a full disk can take a guess.
type count struct {
	Protector protectorID // a count of any other protector is zero
	Failures  synthetic.Counter
	// Penalty is the wait that these failures have earned. It is kept so that a
	// start with a milder policy does not end it.
	Penalty time.Duration
	// Waited says that a wait has begun since the last success, in either limiter.
	Waited bool
}

func countName(user wire.UID) string { return fileName(user) + ".count" }

// loadCount returns the count of a user's credential, and whether it has a file.
func (s *server) loadCount(r *record) (c count, found bool, err error) {
	found, err = s.Files.LoadInPlace(countName(r.User), countVersion, &c)
	if errors.Is(err, disk.ErrDamaged) {
		return c, false, ipc.WithHint(err,
			"put the file back, or remove it: the TEE's own count then takes its place")
	}
	if id := r.Current.Holdings.ID; c.Protector != id {
		c = count{Protector: id}
	}
	if !found {
		c.Failures = r.version1Failures
	}
	return c, found, err
}

// saveCount succeeds without a file if a full disk has no room to make one. The
// primary's count, which is durable, then stands in for it at the next boot.
func (s *server) saveCount(user wire.UID, c count) error {
	err := s.Files.SaveInPlace(countName(user), countVersion, c)
	if !disk.IsFull(err) {
		return err
	}
	if found, loadErr := s.Files.LoadInPlace(countName(user), countVersion, new(count)); found || loadErr != nil {
		return err
	}
	s.Log.Warn("the disk is full, so only the TEE keeps this user's failure count", "user", user)
	return nil
}

// makeCountFile gives a user the file, unless there is one.
func (s *server) makeCountFile(user wire.UID) error {
	found, err := s.Files.LoadInPlace(countName(user), countVersion, new(count))
	if found || err != nil && !errors.Is(err, disk.ErrDamaged) {
		return err
	}
	return s.Files.SaveInPlace(countName(user), countVersion, count{})
}

// recordWait notes the wait that this start's policy puts in force, if that is
// longer than the one on file. It moves a version 1 record's count to its file.
func (s *server) recordWait(r *record) error {
	c, found, err := s.loadCount(r)
	if err != nil || !found && !r.version1 {
		return err
	}
	updated := c
	updated.Penalty = max(c.Penalty, s.limits.Penalty(uint32(c.Failures)))
	updated.Waited = c.Waited || s.limits.Enforcing && hasWaited(s.limits.Policy, uint32(c.Failures))
	if found && updated == c {
		return nil
	}
	return s.Files.SaveInPlace(countName(r.User), countVersion, updated)
}

// hasWaited reports whether a wait has begun on the way to so many failures.
func hasWaited(policy throttle.Policy, failures uint32) bool {
	for n := range min(failures, uint32(len(policy.Waits))) {
		if policy.Penalty(n+1) > 0 {
			return true
		}
	}
	return policy.Penalty(failures) > 0
}

// limiters are the software limiter and the primary of one credential, as they stand before a guess.
type limiters struct {
	software      *limiter.Limiter
	count         count
	primary       hal.Throttle
	primaryPolicy throttle.Policy
}

// askCounts reads both counts. That costs no guess, and needs no turn.
func (s *server) askCounts(ctx context.Context, r *record) (l limiters, err error) {
	if h := r.Current.Holdings; h.Slot != nil {
		l.primaryPolicy = s.config.WeaverPolicy
		l.primary, err = s.weaver.Throttle(ctx, *h.Slot)
	} else if h.UID != nil {
		l.primaryPolicy = s.config.GatekeeperPolicy
		l.primary, err = s.gatekeeper.Throttle(ctx, *h.UID)
	}
	if err != nil {
		// An old file names a slot or an enrollment that is gone.
		return l, cmp.Or(s.checkProtector(ctx, r, r.Current), fault(err, "the primary limiter cannot be asked, so no guess is checked"))
	}
	l.count, _, err = s.loadCount(r)
	// The file may be missing, or an old copy.
	l.count.Failures = max(l.count.Failures, synthetic.Counter(l.primary.Failures))
	return l, err
}

// limitersOf also returns the software limiter, having told it of the primary's wait.
// So a primary that is waiting never makes the software count a guess.
func (s *server) limitersOf(ctx context.Context, r *record) (limiters, error) {
	l, err := s.askCounts(ctx, r)
	if err != nil {
		return l, err
	}
	l.software = s.limiter(l.count)
	l.software.SetPrimaryWait(l.primary.Wait)
	return l, nil
}

// limiter returns a protector's limiter, which starts from c if it is this boot's first use.
func (s *server) limiter(c count) *limiter.Limiter {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.limiters[c.Protector] == nil {
		s.limiters[c.Protector] = limiter.New(s.limits, uint32(c.Failures))
		s.limiters[c.Protector].KeepWaitFromEarlierBoot(c.Penalty)
	}
	return s.limiters[c.Protector]
}

// saveFailures saves the software limiter's count, at the guess that follows l.
func (s *server) saveFailures(user wire.UID, l limiters, failures uint32) error {
	next := count{Protector: l.count.Protector}
	if failures > 0 {
		next.Failures, next.Penalty = synthetic.Counter(failures), s.limits.Penalty(failures)
		next.Waited = l.count.Waited || next.Penalty > 0 || hasWaited(l.primaryPolicy, l.primary.Failures)
	}
	if err := s.saveCount(user, next); err != nil {
		return fmt.Errorf("%s: %w", countName(user), err)
	}
	return nil
}
