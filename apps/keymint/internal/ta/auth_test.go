package ta_test

import (
	"testing"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/tee/authtoken"
)

const alice, bob authtoken.SID = 0xfedcba9876543210, 77

var (
	boundToUsers = wire.Params{
		wire.TagUserSecureID.Of(alice), wire.TagUserSecureID.Of(bob), wire.TagUserSecureID.Of(0),
		wire.TagUserAuthType.Of(authtoken.Password),
	}
	boundForThreeSeconds = with(boundToUsers, wire.TagAuthTimeout.Of(3))
)

// tokenCases returns tokens that any kind of key must judge alike.
func tokenCases(d *device, challenge int64) (good, bad map[string]*wire.AuthToken) {
	now := authtoken.Timestamp(d.now.Milliseconds())
	base := authtoken.Token{Challenge: uint64(challenge), SID: alice, Type: authtoken.Password, Timestamp: now}
	edit := func(change func(*authtoken.Token)) *wire.AuthToken {
		token := base
		change(&token)
		return d.sign(token)
	}
	good = map[string]*wire.AuthToken{
		"first user":       d.sign(base),
		"second user":      edit(func(t *authtoken.Token) { t.SID = bob }),
		"authenticator ID": edit(func(t *authtoken.Token) { t.SID, t.AuthenticatorID = 1, uint64(bob) }),
	}
	bad = map[string]*wire.AuthToken{
		"none":         nil,
		"another key":  wire.NewAuthToken(base.Sign(authtoken.Key{})),
		"another user": edit(func(t *authtoken.Token) { t.SID = 1 }),
		"SID 0":        edit(func(t *authtoken.Token) { t.SID = 0 }),
		"a finger":     edit(func(t *authtoken.Token) { t.Type = authtoken.Fingerprint }),
		"no type":      edit(func(t *authtoken.Token) { t.Type = 0 }),
		"the future":   edit(func(t *authtoken.Token) { t.Timestamp++ }),
	}
	return good, bad
}

func TestTimeoutKeyNeedsARecentTokenToBegin(t *testing.T) {
	for _, k := range []kind{hmacKey, gcmKey, ecKey} {
		d := booted(t)
		begin := d.generate(k, boundForThreeSeconds...)
		good, bad := tokenCases(d, 0)
		for name, token := range bad {
			begin.AuthToken = token
			d.expect(name, try(d, begin), wire.ErrKeyUserNotAuthenticated)
		}
		for name, token := range good {
			begin.AuthToken = token
			d.expect(name, try(d, begin), nil)
		}
		d.now += 3 * time.Second
		handle := must(d, begin).Value.Handle
		d.now += time.Millisecond
		d.expect("1 ms late", try(d, begin), wire.ErrKeyUserNotAuthenticated)
		must(d, wire.FinishRequest{Handle: handle})
	}
}

func TestPerOperationKeyNeedsItsTokenOnEveryCall(t *testing.T) {
	d := booted(t)
	begin := d.generate(gcmKey, boundToUsers...)
	calls := []func(wire.Handle, *wire.AuthToken) error{
		func(h wire.Handle, t *wire.AuthToken) error {
			return try(d, wire.UpdateAADRequest{Handle: h, AuthToken: t})
		},
		func(h wire.Handle, t *wire.AuthToken) error {
			return try(d, wire.UpdateRequest{Handle: h, AuthToken: t})
		},
		func(h wire.Handle, t *wire.AuthToken) error {
			return try(d, wire.FinishRequest{Handle: h, AuthToken: t})
		},
	}
	cases := func(op wire.Begun) (good, bad map[string]*wire.AuthToken) {
		good, bad = tokenCases(d, op.Challenge)
		other, _ := tokenCases(d, op.Challenge+1)
		bad["another operation"] = other["first user"]
		return good, bad
	}
	goodNames, badNames := cases(wire.Begun{})
	for name := range goodNames {
		op := must(d, begin).Value
		good, _ := cases(op)
		d.now += time.Hour
		for _, call := range calls {
			d.expect(name, call(op.Handle, good[name]), nil)
		}
	}
	for name := range badNames {
		for _, call := range calls {
			op := must(d, begin).Value
			good, bad := cases(op)
			d.expect("a good call first", calls[0](op.Handle, good["first user"]), nil)
			d.expect(name, call(op.Handle, bad[name]), wire.ErrKeyUserNotAuthenticated)
			d.expect("after a refusal", call(op.Handle, good["first user"]), wire.ErrInvalidOperationHandle)
		}
	}
}

func TestAgreementReplacesTheFirstTokenKey(t *testing.T) {
	d := newDevice(t)
	must(d, bootInfo)
	begin := d.generate(hmacKey, boundForThreeSeconds...)
	token := authtoken.Token{SID: alice, Type: authtoken.Password}
	if d.tokenKey() == newDevice(t).tokenKey() {
		t.Error("the first token key is not random")
	}
	begin.AuthToken = d.sign(token)
	d.expect("before agreement", try(d, begin), wire.ErrHardwareNotYetAvailable)
	d.agree()
	d.expect("a token from before", try(d, begin), wire.ErrKeyUserNotAuthenticated)
	begin.AuthToken = d.sign(token)
	must(d, begin)
}

func TestCrashKeepsTheBootButNoToken(t *testing.T) {
	d := booted(t)
	begin, early := d.generate(hmacKey, boundForThreeSeconds...), d.generate(hmacKey, wire.TagEarlyBootOnly.Set())
	token := authtoken.Token{SID: alice, Type: authtoken.Password}
	begin.AuthToken = d.sign(token)
	handle := must(d, begin).Value.Handle
	share := must(d, wire.GetSharedSecretParametersRequest{}).Value

	d.restart()
	d.expect("an old operation", try(d, wire.FinishRequest{Handle: handle}), wire.ErrInvalidOperationHandle)
	d.expect("an old token", try(d, begin), wire.ErrKeyUserNotAuthenticated)
	d.expect("another root of trust", try(d, wire.SetBootInfoRequest{}), wire.ErrRootOfTrustAlreadySet)
	must(d, wire.GetSharedSecretParametersRequest{})
	d.expect("the old agreement", try(d, wire.ComputeSharedSecretRequest{Parties: []wire.SharedSecretParameters{share}}), wire.ErrInvalidArgument)
	must(d, wire.SetHALInfoRequest{OSVersion: 1}) // ignored, or the key would be too new
	begin.AuthToken = d.sign(token)
	must(d, begin)

	must(d, early)
	must(d, wire.EarlyBootEndedRequest{})
	d.restart()
	d.expect("an early-boot key", try(d, early), wire.ErrEarlyBootEnded)
}
