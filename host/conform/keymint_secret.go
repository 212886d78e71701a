package conform

import (
	"bytes"
	"cmp"
	"errors"
	"reflect"
	"slices"
	"time"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/tee/authtoken"
)

type share = wire.SharedSecretParameters

func sharedSecretCases() []Case {
	return []Case{
		keyMintCase("shared-secret/parameters-are-stable", parametersAreStable),
		keyMintCase("shared-secret/all-parties-agree", allPartiesAgree),
		keyMintCase("shared-secret/corrupt-nonce", spoiledShare(func(s *share) { s.Nonce = flipped(s.Nonce, 0) })),
		keyMintCase("shared-secret/short-nonce", spoiledShare(func(s *share) { s.Nonce = s.Nonce[1:] })),
		keyMintCase("shared-secret/corrupt-seed", spoiledShare(func(s *share) { s.Seed = []byte(message) })),
		keyMintCase("shared-secret/short-seed", spoiledShare(func(s *share) { s.Seed = []byte(message[1:]) })),
		keyMintCase("secure-clock/signs-the-challenge-and-the-time", clockSigns),
		keyMintCase("secure-clock/keeps-time", clockKeepsTime),
	}
}

// parties skips the case without Gatekeeper: if that were a party, an agreement
// that left it out would spoil its tokens.
func (k keyMint) parties() []hal.SharedSecretParty {
	gatekeeper, parties := k.gatekeeper(), []hal.SharedSecretParty{k.client}
	if k.StrongBox != nil {
		parties = append(parties, k.strongBox())
	}
	_, err := gatekeeper.SharedSecretParameters(k.ctx)
	if errors.Is(err, gatekeeperwire.ErrUnimplemented) || errors.Is(err, gatekeeperwire.ErrNotImplemented) {
		return parties
	}
	k.ok("Gatekeeper's getSharedSecretParameters", err)
	return append(parties, gatekeeper)
}

func (k keyMint) shares(parties ...hal.SharedSecretParty) (shares []share) {
	for _, party := range parties {
		s, err := party.SharedSecretParameters(k.ctx)
		k.ok("getSharedSecretParameters", err)
		k.expect(len(s.Nonce) == 32 && (len(s.Seed) == 0 || len(s.Seed) == 32), "the nonce has %d bytes and the seed %d", len(s.Nonce), len(s.Seed))
		shares = append(shares, s)
	}
	return shares
}

func sorted(shares []share) []share {
	return slices.SortedFunc(slices.Values(shares), func(a, b share) int {
		return cmp.Or(bytes.Compare(a.Seed, b.Seed), bytes.Compare(a.Nonce, b.Nonce))
	})
}

// agree returns the check value on which all parties agree.
func (k keyMint) agree(parties []hal.SharedSecretParty) (check []byte) {
	shares := sorted(k.shares(parties...))
	for i, party := range parties {
		got, err := party.ComputeSharedSecret(k.ctx, shares)
		k.ok("computeSharedSecret", err)
		k.expect(len(got) == 32 && (i == 0 || bytes.Equal(got, check)), "the check values are %x and %x", check, got)
		check = got
	}
	return check
}

func parametersAreStable(k keyMint) {
	k.expect(reflect.DeepEqual(k.shares(k.client), k.shares(k.client)), "they changed within a boot")
}

func allPartiesAgree(k keyMint) {
	parties := k.parties()
	k.expect(bytes.Equal(k.agree(parties), k.agree(parties)), "a second agreement gave another key")
	u := k.newUser(0, "1234")
	_, err := k.generate(boundTo(aesKey(ecbUse()), authtoken.Password, u.SID)).encryptAs(u.token, nil)
	k.ok("a token under the agreed key", err)
}

// spoiledShare checks that a share's owner notices, and that nobody else arrives at the true key.
func spoiledShare(spoil func(*share)) func(keyMint) {
	return func(k keyMint) {
		parties := k.parties()
		k.cleanup(func() { _ = k.client.AgreeSharedSecret(k.ctx, parties[1:]...) })
		check := k.agree(parties)
		for owner := range parties {
			shares := k.shares(parties...)
			spoil(&shares[owner])
			for i, party := range parties {
				got, err := party.ComputeSharedSecret(k.ctx, sorted(shares))
				noticed := errors.Is(err, wire.ErrInvalidArgument) || errors.Is(err, gatekeeperwire.ErrInvalidArgument)
				k.expect(noticed || i != owner, "the share's owner answered %s", describe(err))
				k.expect(!bytes.Equal(got, check), "a spoiled share gave the true key")
			}
		}
	}
}

func clockSigns(k keyMint) {
	k.wait(time.Millisecond, time.Second) // a manual clock starts at 0
	first, other := k.timeStamp(1), k.timeStamp(1<<63)
	k.wait(10*time.Millisecond, time.Second)
	later := k.timeStamp(1)
	k.expect(first.Challenge == 1 && uint64(other.Challenge) == 1<<63, "the challenges came back as %d and %d", first.Challenge, other.Challenge)
	k.expect(first.Timestamp.Milliseconds > 0, "the time is %d", first.Timestamp.Milliseconds)
	k.expect(len(first.MAC) == 32, "the MAC has %d bytes", len(first.MAC))
	k.expect(!bytes.Equal(first.MAC, other.MAC) && !bytes.Equal(first.MAC, later.MAC), "the MAC ignores the challenge or the time")
}

func clockKeepsTime(k keyMint) {
	const pause, tolerance = 200 * time.Millisecond, 20 * time.Millisecond
	start, first := time.Now(), k.timeStamp(1)
	k.wait(pause, pause)
	passed := time.Duration(k.timeStamp(2).Timestamp.Milliseconds-first.Timestamp.Milliseconds) * time.Millisecond
	most := time.Since(start) + tolerance
	if k.Lab != nil {
		most += pause // which took no real time
	}
	k.expect(passed >= pause-tolerance && passed <= most, "%v became %v", pause, passed)
}
