package ta_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// alterations yields data with each bit flipped, at each shorter length, and
// after seeded random edits, some of which splice in parts of other.
func alterations(data, other []byte) func(func([]byte) bool) {
	return func(yield func([]byte) bool) {
		offer := func(altered []byte) bool {
			return bytes.Equal(altered, data) || bytes.Equal(altered, other) || yield(altered)
		}
		for bit := range 8 * len(data) {
			flipped := bytes.Clone(data)
			flipped[bit/8] ^= 1 << (bit % 8)
			if !offer(flipped) || bit%8 == 0 && !offer(data[:bit/8]) {
				return
			}
		}
		chance := rand.New(rand.NewPCG(5, 5))
		for range 500 {
			from := chance.IntN(len(data) + 1)
			to := from + chance.IntN(len(data)-from+1)
			filler := other[min(from, len(other)):min(to, len(other))]
			if chance.IntN(2) == 0 {
				filler = bytes.Repeat([]byte{byte(chance.Uint32())}, chance.IntN(4))
			}
			if !offer(slices.Concat(data[:from], filler, data[to:])) {
				return
			}
		}
	}
}

func TestNoAlteredBlobIsAccepted(t *testing.T) {
	testenv.Slow(t)
	d := booted(t)
	for _, k := range []kind{hmacKey, gcmKey, ecKey} {
		for _, extra := range []wire.Params{nil, {rollbackResistant}} {
			genuine, tried := d.generate(k, extra...), 0
			for blob := range alterations(genuine.Blob, d.generate(k, extra...).Blob) {
				tried++
				for call, err := range map[string]error{
					"begin":           try(d, wire.BeginRequest{Purpose: k.purpose, Blob: blob, Params: k.use}),
					"characteristics": try(d, wire.GetKeyCharacteristicsRequest{Blob: blob}),
					"upgrade":         try(d, wire.UpgradeKeyRequest{Blob: blob}),
					"attest":          try(d, wire.GenerateKeyRequest{Params: challenged, AttestationKey: &wire.AttestationKey{Blob: blob}}),
				} {
					d.expect(call, err, wire.ErrInvalidKeyBlob)
				}
				must(d, wire.DeleteKeyRequest{Blob: blob})
			}
			must(d, genuine)
			if tried < 1000 {
				t.Errorf("only %d alterations were tried", tried)
			}
		}
	}
}

// The token is altered as it travels, in CBOR, so that its framing is covered too.
func TestNoAlteredTokenIsAccepted(t *testing.T) {
	d := booted(t)
	timed, perOperation := d.generate(hmacKey, boundForThreeSeconds...), d.generate(hmacKey, boundToUsers...)
	const handle = 0x0102030405060708
	genuine := d.sign(authtoken.Token{Challenge: handle, SID: alice, AuthenticatorID: 9, Type: authtoken.Password, Timestamp: 900})
	other := d.sign(authtoken.Token{Challenge: handle + 1<<40, SID: bob + 1<<63, AuthenticatorID: 8, Type: authtoken.Fingerprint, Timestamp: 800})
	timed.AuthToken = genuine
	begin := encode(envelope[any]{timed.Op().Code, timed})
	finish := encode(envelope[any]{wire.FinishRequest{}.Op().Code, wire.FinishRequest{Handle: handle, AuthToken: genuine}})
	present := func(request, token []byte) error {
		d.scripted = []byte{1, 2, 3, 4, 5, 6, 7, 8}
		must(d, perOperation)
		defer try(d, wire.AbortRequest{Handle: handle}) //nolint:errcheck // it may have ended
		_, err := decode[ipc.Item](d.mux.Reply(t.Context(), bytes.Replace(request, encode(*genuine), token, 1)))
		return err
	}
	for _, request := range [][]byte{begin, finish} {
		d.expect("the genuine token", present(request, encode(*genuine)), nil)
		for token := range alterations(encode(*genuine), encode(*other)) {
			if err := present(request, token); !errors.Is(err, wire.ErrKeyUserNotAuthenticated) && !errors.Is(err, wire.ErrEncoding) {
				t.Fatalf("%x: got %v", token, err)
			}
		}
	}
}
