package conform

import (
	"bytes"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"reflect"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/rkp"
	"github.com/swtee/swtee/ipc"
)

// provisioningCases check IRemotelyProvisionedComponent 3, on either instance.
func provisioningCases(newCase func(string, func(keyMint)) Case) []Case {
	return []Case{
		newCase("provisioning/describes-version-3", describesVersion3),
		newCase("provisioning/keys-have-the-exact-shape", provisioningKeysHaveTheShape),
		newCase("provisioning/keys-attest", provisioningKeysAttest),
		newCase("provisioning/older-calls-are-removed", olderCallsAreRemoved),
		newCase("provisioning/request-holds-its-challenge-and-keys", requestHoldsItsInput),
		newCase("provisioning/request-is-the-same-twice", requestIsTheSameTwice),
		newCase("provisioning/request-tells-the-attested-boot", requestTellsTheAttestedBoot),
		newCase("provisioning/bad-requests-are-refused", badRequestsAreRefused),
	}
}

// provisioningInfo skips the case on a target that has an older version, or none.
func (k keyMint) provisioningInfo() wire.ProvisioningInfo {
	k.info() // a target that does not answer at all fails
	info, err := k.client.ProvisioningInfo(k.ctx)
	if err != nil || info.Version < 3 {
		k.skipf("the target lacks version 3 of remote provisioning: version %d, %s", info.Version, describe(err))
	}
	return info
}

func (k keyMint) provisioningKeys(count int) (pairs []wire.ProvisioningKey, public []wire.MACedKey) {
	k.provisioningInfo()
	for range count {
		pair, err := k.client.GenerateProvisioningKey(k.ctx)
		k.ok("generateEcdsaP256KeyPair", err)
		pairs, public = append(pairs, pair), append(public, pair.Public)
	}
	return pairs, public
}

func (k keyMint) openMACed(maced wire.MACedKey) (rkp.Message, rkp.Key) {
	message, err := rkp.ParseMessage(maced.COSE)
	k.ok("parsing a MacedPublicKey", err)
	public, err := message.Key()
	k.ok("parsing its key", err)
	return message, public
}

// request returns one that passes a server's checks, in whatever mode the target booted.
func (k keyMint) request(keys []wire.MACedKey, challenge []byte) *rkp.Request {
	data, err := k.client.GenerateCSR(k.ctx, keys, challenge)
	k.ok("generateCertificateRequestV2", err)
	request, err := rkp.Parse(data)
	k.ok("parsing the request", err)
	problems := request.Check(true)
	k.expect(problems == nil, "a server would refuse the request: %q", problems)
	return request
}

func describesVersion3(k keyMint) {
	info := k.provisioningInfo()
	k.expect(info.Author != "" && info.EEKCurve == 0 && info.KeysPerCSR >= 20, "the description is wrong: %+v", info)
	k.expect(info.UniqueID != nil && len(*info.UniqueID) >= 1 && len(*info.UniqueID) <= 32, "the unique ID does not have 1 to 32 characters")
}

func provisioningKeysHaveTheShape(k keyMint) {
	_, keys := k.provisioningKeys(2)
	message, public := k.openMACed(keys[0])
	want := fmt.Sprintf("8443a10105a0584da5010203262001215820%x225820%x5820%x", []byte(public.X), []byte(public.Y), []byte(message.Proof))
	k.expect(hex.EncodeToString(keys[0].COSE) == want, "the key is %x, not %s", keys[0].COSE, want)
	_, err := public.Public()
	k.ok("the public key", err)
	k.expect(!message.HasMAC(make([]byte, 32), nil), "the MAC's key is all zeros")
	k.expect(!bytes.Equal(keys[0].COSE, keys[1].COSE), "two keys are the same")
}

// attestWithProvisioned makes a key as keystore does with a provisioned one.
func (k keyMint) attestWithProvisioned() key {
	pairs, _ := k.provisioningKeys(1)
	issuer := k.generate(p256Key()).certificate(0).RawSubject // any name will do
	made, err := k.keep(k.client.GenerateKey(k.ctx, challenged(p256Key()), &wire.AttestationKey{Blob: pairs[0].Blob, IssuerSubject: issuer}))
	k.ok("attesting", err)
	k.expect(len(made.Certificates) == 1, "got %d certificates, want the leaf alone", len(made.Certificates))
	_, encoded := k.openMACed(pairs[0].Public)
	public, err := encoded.Public()
	k.ok("the public key", err)
	k.expectIssued(made.certificate(0), &x509.Certificate{RawSubject: issuer, PublicKey: public})
	return made
}

func provisioningKeysAttest(k keyMint) {
	challenge := k.attestWithProvisioned().attestation().Challenge
	k.expect(string(challenge) == "challenge", "the challenge is %q", challenge)
}

func olderCallsAreRemoved(k keyMint) {
	k.provisioningInfo()
	raw := ipc.NewClient(k.dial, wire.Dialect())
	defer raw.Close()
	_, err := ipc.Call(k.ctx, raw, wire.GenerateProvisioningKeyRequest{TestMode: true})
	k.refusedAny("a test key", err, wire.ErrProvisioningRemoved)
	for _, testMode := range []bool{false, true} {
		_, err = ipc.Call(k.ctx, raw, wire.GenerateCSRRequest{TestMode: testMode})
		k.refusedAny("a request in the first format", err, wire.ErrProvisioningRemoved)
	}
}

func requestHoldsItsInput(k keyMint) {
	const mostThatFits = 32 // a HAL's 4,096 bytes
	_, keys := k.provisioningKeys(min(int(k.provisioningInfo().KeysPerCSR), mostThatFits))
	for _, c := range []struct{ keys, challenge int }{{0, 0}, {0, rkp.MaxChallenge}, {1, 1}, {len(keys), rkp.MaxChallenge}} {
		challenge, given := bytes.Repeat([]byte{0xA5}, c.challenge), keys[:min(c.keys, len(keys))]
		request := k.request(given, challenge)
		k.expect(request.Type == "keymint" && bytes.Equal(request.Challenge, challenge), "the type is %q, the challenge %x", request.Type, request.Challenge)
		k.expect(slices.EqualFunc(given, request.Keys, func(maced wire.MACedKey, got rkp.Key) bool {
			_, want := k.openMACed(maced)
			return reflect.DeepEqual(got, want)
		}), "the request does not have the %d keys in their order", len(given))
	}
}

func requestIsTheSameTwice(k keyMint) {
	k.provisioningInfo()
	first, second := k.request(nil, nil), k.request(nil, nil)
	k.expect(reflect.DeepEqual(first.Device, second.Device), "the device was %+v, then %+v", first.Device, second.Device)
	k.expect(first.Chain.Root.String() == second.Chain.Root.String(), "the UDS key changed")
}

func requestTellsTheAttestedBoot(k keyMint) {
	attested, got := k.attestWithProvisioned().attestation(), k.request(nil, nil).Device
	root := attested.RootOfTrust
	k.expect(root != nil, "the attestation has no root of trust")
	want := got
	want.BootState = map[wire.BootState]string{wire.BootVerified: "green", wire.BootSelfSigned: "yellow", wire.BootUnverified: "orange"}[root.State]
	want.BootloaderState = map[bool]string{true: "locked", false: "unlocked"}[root.Locked]
	want.SecurityLevel = map[wire.SecurityLevel]string{wire.LevelTEE: "tee", wire.LevelStrongBox: "strongbox"}[attested.Level]
	want.BootHash = root.BootHash
	want.SystemPatchLevel, _ = wire.TagOSPatchlevel.Get(attested.Hardware)
	want.VendorPatchLevel, _ = wire.TagVendorPatchlevel.Get(attested.Hardware)
	want.BootPatchLevel, _ = wire.TagBootPatchlevel.Get(attested.Hardware)
	k.expect(reflect.DeepEqual(got, want), "the request says %+v, and the attestation %+v", got, want)
}

func badRequestsAreRefused(k keyMint) {
	_, keys := k.provisioningKeys(1)
	_, err := k.client.GenerateCSR(k.ctx, keys, make([]byte, rkp.MaxChallenge+1))
	k.refusedAny("a challenge of 65 bytes", err, wire.ErrProvisioningFailed)

	message, public := k.openMACed(keys[0])
	message.Proof = flipped(message.Proof, 0)
	public.TestMark = rkp.Encode(nil)
	for _, c := range []struct {
		what string
		key  []byte
		want wire.Error
	}{
		{"a wrong MAC", rkp.Encode(message), wire.ErrProvisioningInvalidMAC},
		{"a test key", rkp.Encode(rkp.MAC(make([]byte, 32), rkp.Encode(public), nil)), wire.ErrProvisioningTestKey},
		{"a key that is not COSE", []byte{0}, wire.ErrProvisioningFailed},
	} {
		_, err := k.client.GenerateCSR(k.ctx, append(keys, wire.MACedKey{COSE: c.key}), nil)
		k.refusedAny(c.what, err, c.want)
	}
}
