package conform

import (
	"bytes"
	"fmt"
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	keymintwire "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// maxTokens bounds a search for two tokens of the same millisecond.
const maxTokens = 300

func tokenCases() []Case {
	return []Case{
		ruled("gatekeeper/verify-gives-token", verifyGivesToken, "the right password gives a token with the challenge, the SID, authenticator ID 0 and type PASSWORD (1)"),
		ruled("gatekeeper/token/timestamp-counts-milliseconds", timestampCountsMilliseconds, "a token's timestamp is the time of its verify, in milliseconds"),
		ruled("gatekeeper/token/timestamp-starts-at-boot", timestampStartsAtBoot, "a token's timestamp counts from the latest boot"),
		ruled("gatekeeper/token/mac-follows-the-fields", macFollowsTheFields, "a token's MAC depends on each of its fields and on a secret key, and on nothing else"),
		ruled("gatekeeper/token/mac-is-genuine", macIsGenuine, "a token's MAC is HMAC-SHA-256 of the 37 bytes of hw_auth_token_t, under the key that KeyMint has"),
		ruled("gatekeeper/token/key-is-new-after-reboot", keyIsNewAfterReboot, "each boot has a new key for tokens"),
		ruled("gatekeeper/token/shared-secret-needs-own-share", sharedSecretNeedsOwnShare,
			"a Gatekeeper that takes part in ISharedSecret has one share in each boot, and derives no key without it"),
	}
}

func verifyGivesToken(r *run) {
	u := r.newUser(0, "1234")
	for _, challenge := range []uint64{0xfedcba9876543210, 0, 1} {
		reply, err := ipc.Call(r.ctx, r.rawGatekeeper(), wire.VerifyRequest{UID: u.uid, Challenge: int64(challenge), Handle: u.Handle, Password: u.password})
		r.ok("verify", err)
		token := reply.Token
		r.want(token.Challenge == challenge, fmt.Sprintf("the challenge %#x", challenge), "the token's challenge is %#x", token.Challenge)
		r.want(token.SID == u.SID, "the SID "+u.SID.String(), "the token's SID is %v", token.SID)
		r.want(token.AuthenticatorID == 0, "0", "the token's authenticator ID is %d", token.AuthenticatorID)
		r.want(token.Type == authtoken.Password, "type 1", "the token's type is %d", token.Type)
		r.want(token.MAC != [32]byte{}, "a MAC", "the token is not signed")
		r.want(!reply.Reenroll, "false", "a handle that was just made is said to need a re-enroll")
	}
	r.refused("wrong password", u.try(u.Handle, []byte("1235")), wire.ErrGeneral)
}

func timestampCountsMilliseconds(r *run) {
	u := r.newUser(0, "1234")
	date := time.UnixMilli(int64(u.token(0).Timestamp))
	r.want(time.Since(date).Abs() > 24*time.Hour, "the time since boot", "the timestamp is today's date")
	// The last is too much for 32 bits.
	for _, step := range []time.Duration{1500 * time.Millisecond, time.Hour, 50 * 24 * time.Hour} {
		began := time.Now()
		before := u.token(0).Timestamp
		passed := r.waitAWhile(step)
		after := u.token(0).Timestamp
		least, most := passed-r.tolerance(), passed+r.mayHavePassed(began)+r.tolerance()
		moved := int64(after - before)
		r.want(before >= 0 && least.Milliseconds() <= moved && moved <= most.Milliseconds(), fmt.Sprintf("a timestamp of about %d", int64(before)+passed.Milliseconds()),
			"in %v, the timestamp went from %d to %d", passed, before, after)
		if passed != step {
			break
		}
	}
}

func timestampStartsAtBoot(r *run) {
	u := r.newUser(0, "1234")
	r.reboot()
	r.waitAWhile(time.Hour)
	before, began := u.token(0).Timestamp, time.Now()
	r.reboot()
	after := u.token(0).Timestamp
	isUptime := int64(after) <= time.Since(began).Milliseconds()
	r.want(isUptime || after < before && after < authtoken.Timestamp(year.Milliseconds()), "the few milliseconds since the reboot",
		"the timestamp was %d before a reboot, and %d after it", before, after)
}

func unsigned(token authtoken.Token) authtoken.Token {
	token.MAC = [32]byte{}
	return token
}

func macFollowsTheFields(r *run) {
	u, other := r.newUser(0, "1234"), r.newUser(1, "1234")
	byMAC, byFields := map[[32]byte]authtoken.Token{}, map[authtoken.Token]authtoken.Token{}
	see := func(token authtoken.Token) {
		encoded, _ := token.MarshalBinary() // it never fails
		isUnkeyed := token.Verify(authtoken.Key{}) || bytes.Equal(token.MAC[:], plainHash(encoded[:authtoken.Size-len(token.MAC)]))
		r.want(!isUnkeyed, "a MAC under a secret key", "anyone can compute the MAC")
		earlier, seen := byMAC[token.MAC]
		r.want(!seen || earlier == token, "another MAC", "an earlier token had the same MAC, with challenge %d, SID %v and timestamp %d", earlier.Challenge, earlier.SID, earlier.Timestamp)
		earlier, seen = byFields[unsigned(token)]
		r.want(!seen || earlier == token, fmt.Sprintf("the MAC %x", earlier.MAC), "an earlier token had the same fields, and another MAC")
		byMAC[token.MAC], byFields[unsigned(token)] = token, token
	}
	// Only tokens of one millisecond show whether a field but the timestamp is signed.
	for _, next := range []func() authtoken.Token{
		func() authtoken.Token { return u.token(0) },
		func() authtoken.Token { return u.token(1) },
		func() authtoken.Token { return u.token(1 << 63) },
		func() authtoken.Token { return other.token(0) },
	} {
		for began, tries := time.Now(), 0; tries < maxTokens/8 && time.Since(began) < time.Second; tries++ {
			first := u.token(0)
			see(first)
			second := next()
			see(second)
			if first.Timestamp == second.Timestamp {
				break
			}
		}
	}
	r.waitAWhile(2 * time.Second)
	see(u.token(0))
}

func (r *run) tokenKey() authtoken.Key {
	key, err := r.TokenKey(r.ctx)
	r.ok("getting the token key", err)
	return key
}

func macIsGenuine(r *run) {
	u := r.newUser(0, "1234")
	switch {
	case r.TokenKey != nil:
		token, key := u.token(0x0102030405060708), r.tokenKey()
		r.want(token.Verify(key), fmt.Sprintf("the MAC %x", token.Sign(key).MAC), "the token's MAC is not that of its fields under the token key")
		r.want(!u.handleIsSignedWith(hmacUnder(key[:])), "a key that only Gatekeeper has", "the token key signs handles too")
	case r.KeyMint != nil:
		u.newBoundKey().sign(u.token(0x0102030405060708))
	default:
		r.lacks(NeedsTokenKey, "neither the token key nor a KeyMint is at hand")
	}
}

func keyIsNewAfterReboot(r *run) {
	u := r.newUser(0, "1234")
	switch {
	case r.TokenKey != nil:
		old := u.token(0)
		r.reboot()
		token, key := u.token(0), r.tokenKey()
		r.want(token.Verify(key), fmt.Sprintf("the MAC %x", token.Sign(key).MAC), "after a reboot, the token's MAC is not under the token key")
		r.want(!old.Verify(key), "a new key", "a token from before the reboot is good under this boot's key")
	case r.KeyMint != nil:
		rebootKeepsKeysButNoToken(r)
	default:
		u.compareTwoBoots()
	}
}

// compareTwoBoots looks for tokens of two boots that have the same timestamp.
func (u *user) compareTwoBoots() {
	const pace, longest = 2 * time.Millisecond, 2 * time.Second
	earlier := map[authtoken.Timestamp]authtoken.Token{}
	for _, second := range []bool{false, true} {
		u.reboot()
		for began, count := time.Now(), 0; count < maxTokens && time.Since(began) < longest; count++ {
			token := u.token(0)
			twin, seen := earlier[token.Timestamp]
			if second && seen {
				u.want(twin.MAC != token.MAC, "another MAC", "a token of the last boot, with the same timestamp, had the same MAC")
				return
			}
			if seen && count > 10*len(earlier) { // the clock stands still
				break
			}
			if !second {
				earlier[token.Timestamp] = token
			}
			time.Sleep(pace)
		}
	}
	u.lacks(NeedsTokenKey, "no tokens of two boots had the same timestamp, and neither the token key nor a KeyMint is at hand")
}

// sharedSecretNeedsOwnShare makes no agreement that could succeed, since KeyMint would
// be left with the old key.
func sharedSecretNeedsOwnShare(r *run) {
	client := r.gatekeeper()
	share, err := client.SharedSecretParameters(r.ctx)
	if isRefusal(err) { // it gets the key in another way
		return
	}
	r.ok("getSharedSecretParameters", err)
	r.want(len(share.Nonce) == 32, "32 bytes", "the nonce has %d bytes", len(share.Nonce))
	again, err := client.SharedSecretParameters(r.ctx)
	r.ok("getSharedSecretParameters", err)
	r.want(bytes.Equal(again.Nonce, share.Nonce) && bytes.Equal(again.Seed, share.Seed), "the same share", "the share changed within a boot")
	_, err = client.ComputeSharedSecret(r.ctx, []keymintwire.SharedSecretParameters{{Seed: share.Seed, Nonce: xored(share.Nonce, 0, 1)}})
	r.refused("computeSharedSecret without Gatekeeper's own share", err, wire.ErrInvalidArgument)
	if r.tryReboot() {
		again, err = client.SharedSecretParameters(r.ctx)
		r.ok("getSharedSecretParameters", err)
		r.want(!bytes.Equal(again.Nonce, share.Nonce), "a new nonce", "the nonce is the same after a reboot")
	}
}
