package conform

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/tee/authtoken"
)

// strongBoxCases check what only a StrongBox does, and run again those of KeyMint's
// cases that a lack of a clock or another security level bears on.
func strongBoxCases() []Case {
	return slices.Concat([]Case{
		strongBoxCase("hardware-info/names-its-level", namesTheStrongBoxLevel),
		strongBoxCase("algorithms/has-the-required-ones", hasTheRequiredAlgorithms),
		strongBoxCase("algorithms/refuses-the-others", refusesTheOtherAlgorithms),
		strongBoxCase("operations/has-at-least-four-slots", hasFourSlots),
		strongBoxCase("keys/are-not-the-tees", keysAreNotTheTEEs),
		strongBoxCase("root-of-trust/takes-one-answer-to-a-challenge", takesOneRootOfTrust),
		strongBoxCase("root-of-trust/is-the-tees", attestsTheTEEsRootOfTrust),
		strongBoxCase("attestation/batch-chain-verifies", batchChainVerifies),
		strongBoxCase("attestation/describes-the-key", describesTheKey),
		strongBoxCase("attestation/device-unique", attestsWithItsUniqueKey),
		strongBoxCase("auth/timeout-needs-a-genuine-timestamp", needsAGenuineTimeStamp),
	}, authCases(strongBoxCase), provisioningCases(strongBoxCase))
}

func (r *run) strongBox() *hal.KeyMint { return connect(r, "StrongBox", r.StrongBox, hal.NewKeyMint) }

func strongBoxCase(name string, check func(keyMint)) Case {
	return Case{"strongbox/" + name, func(r *run) { check(keyMint{r, r.strongBox(), r.StrongBox}) }}
}

// tee returns the target's other KeyMint.
func (k keyMint) tee() keyMint { return keyMint{k.run, k.keyMint(), k.KeyMint} }

func namesTheStrongBoxLevel(k keyMint) {
	namesASecureLevel(k)
	k.expect(k.info().Level == wire.LevelStrongBox, "the level is %v", k.info().Level)
}

func hasTheRequiredAlgorithms(k keyMint) {
	pss := rsaUse(wire.PaddingPSS, wire.DigestSHA256)
	for _, c := range []struct {
		key, use wire.Params
		purpose  wire.Purpose
	}{
		{p256Key(), sha256Use(), wire.PurposeSign},
		{with(rsaKey(wire.PurposeSign, pss), wire.TagKeySize.Of(2048)), pss, wire.PurposeSign},
		{aesKey(gcmUse()), gcmUse(), wire.PurposeEncrypt},
		{with(aesKey(ecbUse()), wire.TagKeySize.Of(256)), ecbUse(), wire.PurposeEncrypt},
		{tripleDESKey(ecbUse()), ecbUse(), wire.PurposeEncrypt},
		{with(hmacKey(wire.DigestSHA256), wire.TagKeySize.Of(512)), hmacUse(wire.DigestSHA256, 256), wire.PurposeSign},
	} {
		made := k.generate(c.key)
		k.expect(made.Characteristics[0].Level == wire.LevelStrongBox, "%v is enforced by %v", c.key, made.Characteristics[0].Level)
		k.expect(len(made.use(c.purpose, c.use, []byte(message))) >= len(message), "%v gave too little output", c.key)
	}
}

func refusesTheOtherAlgorithms(k keyMint) {
	refused := []wire.Params{
		with(rsaKey(wire.PurposeSign, nil), wire.TagKeySize.Of(3072)), with(rsaKey(wire.PurposeSign, nil), wire.TagKeySize.Of(4096)),
		with(aesKey(ecbUse()), wire.TagKeySize.Of(192)), with(hmacKey(wire.DigestSHA256), wire.TagKeySize.Of(520)),
	}
	for _, curve := range []wire.Curve{wire.CurveP224, wire.CurveP384, wire.CurveP521, wire.Curve25519} {
		refused = append(refused, ecKey(wire.PurposeSign, curve, wire.DigestNone))
	}
	for _, params := range refused {
		_, err := k.tryGenerate(params)
		k.refusedAny(fmt.Sprint("generating ", params), err, wire.ErrUnsupportedKeySize, wire.ErrUnsupportedECCurve)
	}
	_, err := k.tryImport(without(aesKey(ecbUse()), wire.TagKeySize), wire.FormatRaw, make([]byte, 24))
	k.refusedAny("importing 192 bits of AES", err, wire.ErrUnsupportedKeySize)
}

func hasFourSlots(k keyMint) {
	made := k.generate(aesKey(ecbUse()))
	for range 4 {
		made.begin(wire.PurposeEncrypt, ecbUse())
	}
}

func keysAreNotTheTEEs(k keyMint) {
	tee := k.tee()
	key{tee, k.generate(p256Key()).CreatedKey}.refuses("the StrongBox's key in the TEE", wire.PurposeSign, sha256Use(), nil, wire.ErrInvalidKeyBlob)
	key{k, tee.generate(p256Key()).CreatedKey}.refuses("the TEE's key in the StrongBox", wire.PurposeSign, sha256Use(), nil, wire.ErrInvalidKeyBlob)
}

func takesOneRootOfTrust(k keyMint) {
	tee := k.tee().client
	answer := func() []byte {
		challenge, err := k.client.RootOfTrustChallenge(k.ctx)
		if errors.Is(err, wire.ErrUnimplemented) {
			k.skipf("the StrongBox gets its root of trust in another way")
		}
		k.ok("getRootOfTrustChallenge", err)
		root, err := tee.RootOfTrust(k.ctx, challenge)
		k.ok("getRootOfTrust", err)
		return root
	}
	earlier, root := answer(), answer()
	k.refusedAny("nothing", k.client.SendRootOfTrust(k.ctx, nil), wire.ErrVerificationFailed)
	k.refusedAny("an altered answer", k.client.SendRootOfTrust(k.ctx, flipped(root, len(root)/2)), wire.ErrVerificationFailed)
	k.refusedAny("the answer to an earlier challenge", k.client.SendRootOfTrust(k.ctx, earlier), wire.ErrVerificationFailed)
	k.ok("the right answer", k.client.SendRootOfTrust(k.ctx, root))
	k.refusedAny("the right answer again", k.client.SendRootOfTrust(k.ctx, root))
	_, err := k.client.RootOfTrust(k.ctx, [16]byte{})
	k.refusedAny("getRootOfTrust", err, wire.ErrUnimplemented)
}

func attestsTheTEEsRootOfTrust(k keyMint) {
	own, want := k.attestKey().attest(p256Key()).attestation(), k.tee().attestKey().attest(p256Key()).attestation()
	k.expect(reflect.DeepEqual(own.RootOfTrust, want.RootOfTrust), "it attests %+v, and the TEE %+v", own.RootOfTrust, want.RootOfTrust)
}

func attestsWithItsUniqueKey(k keyMint) {
	made, err := k.tryGenerate(with(challenged(p256Key()), wire.TagDeviceUniqueAttestation.Set()))
	if errors.Is(err, wire.ErrCannotAttestIDs) {
		k.skipf("the StrongBox has no device-unique key")
	}
	k.ok("attesting", err)
	last := len(made.Certificates) - 1
	k.expect(last == 1 || last == 2, "the chain has %d certificates, not 2 or 3", last+1)
	for i := range made.Certificates {
		k.expectIssued(made.certificate(i), made.certificate(min(i+1, last)))
	}
	k.expect(wire.TagDeviceUniqueAttestation.In(made.attestation().Hardware), "the attestation lacks DEVICE_UNIQUE_ATTESTATION")
	batch := k.generate(challenged(p256Key()))
	k.expect(!bytes.Equal(made.certificate(1).RawSubjectPublicKeyInfo, batch.certificate(1).RawSubjectPublicKeyInfo), "the batch key signed it")
}

func needsAGenuineTimeStamp(k keyMint) {
	if !k.info().TimestampTokenRequired {
		k.skipf("the StrongBox has a clock")
	}
	u := k.newUser(0, "1234")
	made := k.generate(timed(boundTo(p256Key(), authtoken.Password, u.SID)))
	for what, spoil := range map[string]func(wire.TimeStampToken) *wire.TimeStampToken{
		"no timestamp": func(wire.TimeStampToken) *wire.TimeStampToken { return nil },
		"an altered time": func(stamp wire.TimeStampToken) *wire.TimeStampToken {
			stamp.Timestamp.Milliseconds++
			return &stamp
		},
		"another operation's": func(stamp wire.TimeStampToken) *wire.TimeStampToken {
			return new(k.timeStamp(uint64(stamp.Challenge + 1)))
		},
	} {
		token := u.token(0)
		op, err := made.beginWith(token, wire.PurposeSign, sha256Use())
		k.ok("beginning", err)
		op.TimeStamp = spoil(k.timeStamp(op.Challenge))
		_, err = op.Finish(k.ctx, []byte(message), nil, token)
		k.refusedAny(what, err, wire.ErrKeyUserNotAuthenticated, wire.ErrInvalidArgument)
	}
}
