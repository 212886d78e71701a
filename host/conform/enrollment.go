package conform

import (
	"bytes"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/tee/authtoken"
)

// These cases follow a key through the life of the enrollment that guards it.
func enrollmentKeyCases() []Case {
	return []Case{
		{"keymint/enrollment/trusted-reenroll-keeps-keys", trustedReenrollKeepsKeys},
		{"keymint/enrollment/untrusted-reenroll-loses-keys", untrustedReenrollLosesKeys},
		{"keymint/enrollment/reboot-keeps-keys-but-no-token", rebootKeepsKeysButNoToken},
	}
}

// A boundKey is an HMAC key that needs a password token of the last hour.
type boundKey struct {
	*run
	client *hal.KeyMint
	blob   []byte
}

func (u *user) newBoundKey() boundKey {
	client := u.keyMint()
	created, err := client.GenerateKey(u.ctx, wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmHMAC), wire.TagKeySize.Of(256), wire.TagPurpose.Of(wire.PurposeSign),
		wire.TagDigest.Of(wire.DigestSHA256), wire.TagMinMACLength.Of(256),
		wire.TagUserSecureID.Of(u.SID), wire.TagUserAuthType.Of(authtoken.Password), wire.TagAuthTimeout.Of(3600),
	}, nil)
	u.ok("generateKey", err)
	return boundKey{u.run, client, created.Blob}
}

func (k boundKey) try(token authtoken.Token) ([]byte, error) {
	params := wire.Params{wire.TagDigest.Of(wire.DigestSHA256), wire.TagMACLength.Of(256)}
	op, err := k.client.Begin(k.ctx, wire.PurposeSign, k.blob, params, token)
	if err != nil {
		return nil, err
	}
	return op.Finish(k.ctx, []byte("message"), nil, authtoken.Token{})
}

func (k boundKey) sign(token authtoken.Token) []byte {
	mac, err := k.try(token)
	k.ok("using the key", err)
	return mac
}

func (k boundKey) refuses(what string, token authtoken.Token) {
	_, err := k.try(token)
	k.refused(what, err, wire.ErrKeyUserNotAuthenticated)
}

func trustedReenrollKeepsKeys(r *run) {
	u := r.newUser(0, "1234")
	key := u.newBoundKey()
	key.refuses("no token", authtoken.Token{})
	before := key.sign(u.token(0))
	var err error
	u.Enrollment, err = u.client.Reenroll(r.ctx, u.uid, u.Handle, u.password, []byte("5678"))
	r.ok("re-enroll", err)
	u.password = []byte("5678")
	r.expect(bytes.Equal(key.sign(u.token(0)), before), "the key changed")
}

func untrustedReenrollLosesKeys(r *run) {
	key := r.newUser(0, "1234").newBoundKey()
	key.refuses("a token of the new enrollment", r.newUser(0, "1234").token(0))
}

func rebootKeepsKeysButNoToken(r *run) {
	r.reboot() // so that the token's age cannot be why it is refused
	u := r.newUser(0, "1234")
	key, old := u.newBoundKey(), u.token(0)
	before := key.sign(old)
	r.reboot()
	r.wait(drift, 0)
	key.refuses("a token of the last boot", old)
	r.expect(bytes.Equal(key.sign(u.token(0)), before), "the key changed")
}
