package ta

import (
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/tee/authtoken"
)

func checkNoAuthRequired(params wire.Params) error {
	if has(params, wire.Tag(wire.TagUserSecureID)) || has(params, wire.Tag(wire.TagUserAuthType)) {
		return wire.ErrInvalidTag.With("NO_AUTH_REQUIRED contradicts USER_SECURE_ID and USER_AUTH_TYPE")
	}
	return nil
}

func checkAuthType(params wire.Params) error {
	if !has(params, wire.Tag(wire.TagUserAuthType)) {
		return wire.ErrInvalidTag.With("USER_SECURE_ID needs USER_AUTH_TYPE")
	}
	return nil
}

// authenticate guards a key that is bound to users. With a timeout, begin needs
// a recent token. Without one, every later call needs a token that was made for
// this very operation.
func authenticate(u use) error {
	seconds, timed := wire.TagAuthTimeout.Get(u.key.Params)
	if !timed {
		u.operation.authorize = u.checkOperationToken
		return nil
	}
	token, err := u.ta.checkToken(u.key.Params, u.token)
	if err != nil {
		return err
	}
	timeout := time.Duration(seconds) * time.Second
	if u.ta.profile.isStrongBox() {
		u.awaitTimeStamp(token, timeout)
		return nil
	}
	return checkAge(token, u.ta.platform.Clock.Now(), timeout)
}

func (u use) checkOperationToken(offered tokens) error {
	token, err := u.ta.checkToken(u.key.Params, offered.auth)
	if err != nil {
		return err
	}
	if token.Challenge != uint64(u.operation.handle) {
		return wire.ErrKeyUserNotAuthenticated.With("the token is not for this operation")
	}
	return nil
}

// awaitTimeStamp leaves the age of begin's token to the next call. Without a clock,
// the only time that cannot be an old one is signed for this operation's challenge.
func (u use) awaitTimeStamp(token authtoken.Token, timeout time.Duration) {
	u.operation.authorize = func(offered tokens) error {
		now, err := u.ta.readTimeStamp(offered.timeStamp, u.operation.handle)
		if err != nil {
			return err
		}
		u.operation.authorize = nil // as with a clock, an operation may outlast the timeout
		return checkAge(token, now, timeout)
	}
}

func checkAge(token authtoken.Token, now, timeout time.Duration) error {
	if !token.Fresh(now, timeout) {
		return wire.ErrKeyUserNotAuthenticated.With("the token is older than %v", timeout)
	}
	return nil
}

// checkToken returns the token if it is genuine and vouches for a user of the key.
func (t *TA) checkToken(key wire.Params, offered *wire.AuthToken) (authtoken.Token, error) {
	token, whole := offered.Token()
	types, _ := wire.TagUserAuthType.Get(key)
	// A password's token has authenticator ID 0, which must match no key.
	bound := func(id authtoken.SID) bool { return id != 0 && wire.TagUserSecureID.Has(key, id) }

	var cause string
	switch {
	case offered == nil:
		cause = "no token was given"
	case !t.bootState().Agreed:
		return token, wire.ErrHardwareNotYetAvailable.With("the shared secret has not been agreed")
	case !whole || !token.Verify(t.currentTokenKey()):
		cause = "the token was not signed with the current token key"
	case token.Type&types == 0:
		cause = "the token is from the wrong kind of authenticator"
	case !bound(token.SID) && !bound(authtoken.SID(token.AuthenticatorID)):
		cause = "the token is for another user"
	case !t.profile.isStrongBox() && int64(token.Timestamp) > t.platform.Clock.Now().Milliseconds():
		cause = "the token is dated in the future"
	default:
		return token, nil
	}
	return token, wire.ErrKeyUserNotAuthenticated.With("%s", cause)
}
