package ta

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"slices"

	"github.com/swtee/swtee/apps/keymint/internal/algorithm"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// Besides auth tokens, the token key vouches for three kinds of statement. Each
// starts differently, so that none can pass for another.
const (
	timeStampLabel    = "Auth Verification"
	confirmationLabel = "confirmation token"
	coseContext       = "MAC0"

	maxConfirmedSize = 6144
)

// The CBOR that package ipc has no types for.
const (
	coseMac0Tag    = "\xd1\x84"     // tag 17, on an array of four
	coseHMACSHA256 = "\xa1\x01\x05" // {alg: HMAC 256/256}
	emptyMap       = "\xa0"
	rootOfTrustTag = "\xd9\x9c\x41" // tag 40001
)

func mac(key []byte, parts ...[]byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(slices.Concat(parts...))
	return h.Sum(nil)
}

func (t *TA) agreedKey() ([]byte, error) {
	if !t.bootState().Agreed {
		return nil, wire.ErrHardwareNotYetAvailable.With("the shared secret has not been agreed")
	}
	key := t.currentTokenKey()
	return key[:], nil
}

func (t *TA) generateTimeStamp(_ context.Context, r wire.GenerateTimeStampRequest) (none wire.Reply[wire.TimeStampToken], _ error) {
	key, err := t.agreedKey()
	if err != nil {
		return none, err
	}
	now := t.platform.Clock.Now().Milliseconds()
	signed := binary.BigEndian.AppendUint64([]byte(timeStampLabel), uint64(r.Challenge))
	signed = binary.BigEndian.AppendUint64(signed, uint64(now))
	signed = binary.BigEndian.AppendUint32(signed, uint32(wire.LevelTEE))
	return reply(wire.TimeStampToken{
		Challenge: r.Challenge, Timestamp: wire.Timestamp{Milliseconds: authtoken.Timestamp(now)}, MAC: mac(key, signed),
	}, nil)
}

// getRootOfTrust returns a COSE_Mac0, with the challenge as its external data.
func (t *TA) getRootOfTrust(_ context.Context, r wire.GetRootOfTrustRequest) (none wire.Reply[[]byte], _ error) {
	boot := t.bootState()
	key, err := t.agreedKey()
	if err := cmp.Or(boot.ready(), err); err != nil {
		return none, err
	}
	encode := func(value any) []byte {
		encoded, failure := ipc.Marshal(value)
		err = cmp.Or(err, failure)
		return encoded
	}
	root, protected := boot.rootOfTrust(), []byte(coseHMACSHA256)
	payload := append([]byte(rootOfTrustTag), encode([]any{root.BootKey, root.Locked, root.State, root.BootHash, boot.Info.BootPatchlevel})...)
	tag := mac(key, encode([]any{coseContext, protected, r.Challenge, payload}))
	message := slices.Concat([]byte(coseMac0Tag), encode(protected), []byte(emptyMap), encode(payload), encode(tag))
	return reply(message, err)
}

// confirmed withholds a signature unless the user confirmed the very message.
type confirmed struct {
	algorithm.Operation
	message hash.Hash
	size    int
}

func requireConfirmation(u use) error {
	key, err := u.ta.agreedKey()
	if err != nil {
		return err
	}
	c := &confirmed{Operation: u.operation.crypto, message: hmac.New(sha256.New, key)}
	c.message.Write([]byte(confirmationLabel))
	u.operation.crypto, u.operation.confirm = c, c.check
	return nil
}

func (c *confirmed) Update(input []byte) ([]byte, error) {
	if c.size += len(input); c.size > maxConfirmedSize {
		return nil, wire.ErrInvalidArgument.With("a confirmed message has at most %d bytes", maxConfirmedSize)
	}
	c.message.Write(input)
	return c.Operation.Update(input)
}

func (c *confirmed) check(token []byte) error {
	if !hmac.Equal(token, c.message.Sum(nil)) {
		return wire.ErrNoUserConfirmation
	}
	return nil
}

// checkConfirmable refuses the purposes whose output would leave before finish
// sees the confirmation.
func checkConfirmable(params wire.Params) error {
	if wire.TagAlgorithm.Has(params, wire.AlgorithmAES) || wire.TagAlgorithm.Has(params, wire.AlgorithmTripleDES) {
		return wire.ErrUnsupportedTag.With("a block cipher's output cannot wait for a confirmation")
	}
	return nil
}
