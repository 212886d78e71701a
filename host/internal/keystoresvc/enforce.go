package keystoresvc

import (
	"context"
	"fmt"
	"time"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// coded is a refusal in keystore's own words that also matches one of KeyMint's codes.
func coded(code wire.Error, format string, args ...any) error {
	return calls.Coded(code, &ipc.Error{Cause: fmt.Sprintf(format, args...) + " (" + code.Name() + ")"})
}

// authorize refuses what keystore must, and what KeyMint is bound to. It
// returns the token for begin, if the key needs one. What no unlock can cure
// comes first, so that nobody authenticates in vain.
func (s *server) authorize(ctx context.Context, r beginning, e entry) (none authtoken.Token, _ error) {
	id, purpose, key := r.ID, r.Purpose, e.params()
	if !wire.TagPurpose.Has(key, purpose) {
		return none, ipc.WithHint(coded(wire.ErrIncompatiblePurpose, "the key is not for %v", purpose),
			hint.Command(id.User, "key show")+" lists a key's purposes")
	}
	if err := checkDates(key, purpose, s.Clock.Date()); err != nil {
		return none, err
	}
	if err := e.checkUses(); err != nil {
		return none, err
	}
	// keystore2 leaves it to Android's provider to find that a key is lost.
	if !r.byApp {
		if err := s.checkNotLost(ctx, id, key); err != nil {
			return none, err
		}
	}
	if wire.TagUnlockedDeviceRequired.In(key) {
		switch locked, err := ipc.Call(ctx, s.lockSettings, calls.IsLocked{User: id.User}); {
		case err != nil:
			return none, err
		case locked:
			return none, ipc.WithHint(coded(wire.ErrDeviceLocked, "the key needs an unlocked screen"), "run "+hint.Command(id.User, "lock unlock"))
		}
	}
	return s.recentToken(id.User, key)
}

func (s *server) checkNotLost(ctx context.Context, id calls.KeyID, key wire.Params) error {
	switch lost, err := s.lost(ctx, id, key); {
	case err != nil:
		return err
	case lost && fingersOnly(key):
		// Nothing outside secure storage knows which set is the newest.
		return ipc.WithHint(keystore.ErrKeyLost.With("the set of fingers that it is bound to is gone"),
			keystore.ErrKeyLost.Remedy+", unless rpmb.img is an old copy: then put back the newest")
	case lost:
		return keystore.ErrKeyLost.With("its SID is gone, since the credential was reset or removed")
	}
	return nil
}

func (s *server) recentToken(user gatekeeper.UID, key wire.Params) (none authtoken.Token, _ error) {
	seconds, timed := wire.TagAuthTimeout.Get(key)
	if !timed || !needsAuth(key) {
		return none, nil
	}
	timeout := time.Duration(seconds) * time.Second
	if token, found := s.latestToken(key); found && token.Fresh(s.Clock.Now(), timeout) {
		return token, nil
	}
	err := coded(wire.ErrKeyUserNotAuthenticated, "the key needs authentication within the last %s", throttle.FormatDuration(timeout))
	if fingersOnly(key) {
		return none, ipc.WithHint(err, "run "+hint.Command(user, "finger touch")+", then try again")
	}
	return none, ipc.WithHint(err, hint.Unlock(user))
}

func checkDates(key wire.Params, purpose wire.Purpose, now time.Time) error {
	if start, ok := wire.TagActiveDatetime.Get(key); ok && now.Before(start.Time()) {
		return ipc.WithHint(coded(wire.ErrKeyNotYetValid, "the key is not valid before %s", start.Time().Format(time.RFC3339)),
			"wait; on a lab device, `swtee lab advance` moves the date")
	}
	expiry := wire.TagUsageExpireDatetime
	if purpose == wire.PurposeSign || purpose == wire.PurposeEncrypt {
		expiry = wire.TagOriginationExpireDatetime
	}
	if end, ok := expiry.Get(key); ok && now.After(end.Time()) {
		return ipc.WithHint(coded(wire.ErrKeyExpired, "the key expired at %s", end.Time().Format(time.RFC3339)), "make a new key")
	}
	return nil
}

func (e entry) checkUses() error {
	if limit, ok := wire.TagUsageCountLimit.Get(e.params()); ok && e.Uses >= limit {
		return ipc.WithHint(coded(wire.ErrKeyMaxOpsExceeded, "the key has reached its use count of %d", limit), "make a new key")
	}
	return nil
}

func fingersOnly(key wire.Params) bool { return wire.TagUserAuthType.Has(key, authtoken.Fingerprint) }

// lost reports whether no authenticator will ever vouch for a key again.
func (s *server) lost(ctx context.Context, id calls.KeyID, key wire.Params) (bool, error) {
	if id.Protector || !needsAuth(key) {
		return false, nil
	}
	bound, err := calls.HasSID(ctx, s.gatekeeperd, id.User, func(sid authtoken.SID) bool { return boundTo(key, sid) })
	if err != nil || bound {
		return false, err
	}
	if types, _ := wire.TagUserAuthType.Get(key); types&authtoken.Fingerprint == 0 {
		return true, nil
	}
	fingers, err := s.identity(ctx, id.User, authtoken.Fingerprint)
	return !boundTo(key, fingers), err
}

// identity returns what a key for those authenticators would be bound to today.
func (s *server) identity(ctx context.Context, user gatekeeper.UID, types authtoken.Type) (authtoken.SID, error) {
	if types != authtoken.Fingerprint {
		return ipc.Call(ctx, s.gatekeeperd, calls.GetEnrolledSID{User: user})
	}
	fingers, err := ipc.Call(ctx, s.fingerprintd, calls.ListFingers{User: user})
	return authtoken.SID(fingers.AuthenticatorID), err
}

func (s *server) bind(ctx context.Context, r calls.BindKey) (authtoken.SID, error) {
	if err := calls.CheckUser(r.User); err != nil {
		return 0, err
	}
	if r.Types&(authtoken.Password|authtoken.Fingerprint) == 0 {
		return 0, calls.Invalid("no authenticator has type %#x", uint32(r.Types))
	}
	switch id, err := s.identity(ctx, r.User, r.Types); {
	case err != nil, id != 0:
		return id, err
	case r.Types == authtoken.Fingerprint:
		return 0, keystore.ErrNotEnrolled.With("user %d has no fingers", r.User)
	}
	return 0, keystore.ErrNotEnrolled.With("user %d has no credential", r.User)
}
