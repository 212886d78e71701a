package conform

import (
	"bytes"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/tee/authtoken"
)

const authTimeout = 3 * time.Second

func authCases(newCase func(string, func(keyMint)) Case) []Case {
	return []Case{
		newCase("auth/timeout", timeoutAuth),
		newCase("auth/timeout-ignores-a-foreign-timestamp", foreignTimeStampRevivesNothing),
		newCase("auth/timeout-with-two-users", timeoutAuthWithTwoUsers),
		newCase("auth/per-operation", perOperationAuth),
		newCase("auth/per-operation-with-a-large-message", perOperationLargeMessage),
		newCase("auth/per-operation-with-two-users", perOperationWithTwoUsers),
		newCase("auth/per-operation-with-the-wrong-authenticator", perOperationWrongAuthenticator),
	}
}

func boundTo(params wire.Params, kind authtoken.Type, sids ...authtoken.SID) wire.Params {
	params = with(without(params, wire.TagNoAuthRequired), wire.TagUserAuthType.Of(kind))
	for _, sid := range sids {
		params = append(params, wire.TagUserSecureID.Of(sid))
	}
	return params
}

func timed(params wire.Params) wire.Params {
	return with(params, wire.TagAuthTimeout.Of(uint32(authTimeout/time.Second)))
}

func forged(token authtoken.Token) authtoken.Token {
	token.MAC[0] ^= 1
	return token
}

func (k keyMint) timeStamp(challenge uint64) wire.TimeStampToken {
	stamp, err := k.tee().client.GenerateTimeStamp(k.ctx, challenge)
	k.ok("generateTimeStamp", err)
	return stamp
}

// signTimed leaves it to the target whether to check at begin or, if it has no
// clock, at finish.
func (k key) signTimed(token authtoken.Token) error {
	op, err := k.beginWith(token, wire.PurposeSign, sha256Use())
	if err != nil {
		return err
	}
	if k.info().TimestampTokenRequired {
		op.TimeStamp = new(k.timeStamp(op.Challenge))
	}
	_, err = op.Finish(k.ctx, []byte(message), nil, token)
	return err
}

func (k keyMint) unauthenticated(what string, err error) {
	k.refusedAny(what, err, wire.ErrKeyUserNotAuthenticated)
}

func timeoutAuth(k keyMint) {
	u := k.newUser(0, "1234")
	made, token := k.generate(timed(boundTo(p256Key(), authtoken.Password, u.SID))), u.token(0)
	k.unauthenticated("no token", made.signTimed(authtoken.Token{}))
	k.unauthenticated("a forged token", made.signTimed(forged(token)))
	k.ok("a fresh token", made.signTimed(token))
	k.wait(authTimeout+time.Second, 2*authTimeout)
	k.unauthenticated("a stale token", made.signTimed(token))
	k.ok("a new token", made.signTimed(u.token(0)))
}

// A KeyMint with a clock refuses the stale token by it. One without must refuse
// the timestamp, which was taken for another operation while the token was fresh.
func foreignTimeStampRevivesNothing(k keyMint) {
	u := k.newUser(0, "1234")
	made := k.generate(timed(boundTo(p256Key(), authtoken.Password, u.SID)))
	token, stamp := u.token(0), k.timeStamp(1)
	k.wait(authTimeout+time.Second, 2*authTimeout)
	op, err := made.beginWith(token, wire.PurposeSign, sha256Use())
	if err == nil {
		op.TimeStamp = &stamp
		_, err = op.Finish(k.ctx, []byte(message), nil, token)
	}
	k.refusedAny("a stale token with an old timestamp", err, wire.ErrKeyUserNotAuthenticated, wire.ErrInvalidArgument)
}

func timeoutAuthWithTwoUsers(k keyMint) {
	alice, bob := k.newUser(0, "1234"), k.newUser(1, "5678")
	made := k.attestKey().attest(timed(boundTo(p256Key(), authtoken.Any, alice.SID, bob.SID)))
	k.ok("the first user", made.signTimed(alice.token(0)))
	k.ok("the second user", made.signTimed(bob.token(0)))
	k.unauthenticated("a third", made.signTimed(k.newUser(2, "9012").token(0)))
}

// encryptAs begins without a token, and finishes with the one for its challenge.
func (k key) encryptAs(token func(challenge uint64) authtoken.Token, input []byte) ([]byte, error) {
	op := k.begin(wire.PurposeEncrypt, ecbUse())
	return op.Finish(k.ctx, input, nil, token(op.Challenge))
}

func perOperationAuth(k keyMint) {
	u := k.newUser(0, "1234")
	made := k.generate(boundTo(aesKey(ecbUse()), authtoken.Password, u.SID))
	for what, token := range map[string]func(uint64) authtoken.Token{
		"no token":          func(uint64) authtoken.Token { return authtoken.Token{} },
		"another challenge": func(challenge uint64) authtoken.Token { return u.token(challenge + 1) },
		"a forged token":    func(challenge uint64) authtoken.Token { return forged(u.token(challenge)) },
	} {
		_, err := made.encryptAs(token, []byte(message))
		k.unauthenticated(what, err)
	}
	_, err := made.encryptAs(u.token, []byte(message))
	k.ok("the right token", err)
}

func perOperationLargeMessage(k keyMint) {
	u, input := k.newUser(0, "1234"), bytes.Repeat([]byte(message), 2048)
	output, err := k.generate(boundTo(aesKey(ecbUse()), authtoken.Password, u.SID)).encryptAs(u.token, input)
	k.ok("one token for many updates", err)
	k.expect(len(output) == len(input), "%d bytes became %d", len(input), len(output))
}

func perOperationWithTwoUsers(k keyMint) {
	alice, bob := k.newUser(0, "1234"), k.newUser(1, "5678")
	made := k.generate(boundTo(aesKey(ecbUse()), authtoken.Any, alice.SID, bob.SID))
	for _, u := range []*user{alice, bob} {
		_, err := made.encryptAs(u.token, []byte(message))
		k.ok("either user", err)
	}
}

func perOperationWrongAuthenticator(k keyMint) {
	u := k.newUser(0, "1234")
	_, err := k.generate(boundTo(aesKey(ecbUse()), authtoken.Fingerprint, u.SID)).encryptAs(u.token, []byte(message))
	k.unauthenticated("a password for a fingerprint's key", err)
}
