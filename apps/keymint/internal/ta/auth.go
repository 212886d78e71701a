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
		u.operation.authorize = func(offered *wire.AuthToken) error {
			token, err := u.ta.checkToken(u.key.Params, offered)
			if err == nil && token.Challenge != uint64(u.operation.handle) {
				return wire.ErrKeyUserNotAuthenticated.With("the token is not for this operation")
			}
			return err
		}
		return nil
	}
	token, err := u.ta.checkToken(u.key.Params, u.token)
	timeout := time.Duration(seconds) * time.Second
	if err == nil && !token.Fresh(u.ta.platform.Clock.Now(), timeout) {
		return wire.ErrKeyUserNotAuthenticated.With("the token is older than %v", timeout)
	}
	return err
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
	case int64(token.Timestamp) > t.platform.Clock.Now().Milliseconds():
		cause = "the token is dated in the future"
	default:
		return token, nil
	}
	return token, wire.ErrKeyUserNotAuthenticated.With("%s", cause)
}
