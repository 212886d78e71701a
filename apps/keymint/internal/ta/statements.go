package ta

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"slices"
	"time"

	"github.com/swtee/swtee/apps/keymint/internal/algorithm"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/tee/authtoken"
)

// Besides auth tokens, the token key vouches for three kinds of statement. Each
// starts differently, so that none can pass for another. The root of trust is the
// third, and starts as a COSE_Mac0's data does.
const (
	timeStampLabel    = "Auth Verification"
	confirmationLabel = "confirmation token"

	maxConfirmedSize = 6144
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
	stamp := wire.TimeStampToken{Challenge: r.Challenge}
	stamp.Timestamp.Milliseconds = authtoken.Timestamp(t.platform.Clock.Now().Milliseconds())
	stamp.MAC = timeStampMAC(key, stamp)
	return reply(stamp, nil)
}

func timeStampMAC(key []byte, stamp wire.TimeStampToken) []byte {
	signed := binary.BigEndian.AppendUint64([]byte(timeStampLabel), uint64(stamp.Challenge))
	signed = binary.BigEndian.AppendUint64(signed, uint64(stamp.Timestamp.Milliseconds))
	return mac(key, binary.BigEndian.AppendUint32(signed, uint32(wire.LevelTEE)))
}

// readTimeStamp returns the time in a token that the secure clock made for this operation.
func (t *TA) readTimeStamp(stamp *wire.TimeStampToken, handle wire.Handle) (time.Duration, error) {
	key, err := t.agreedKey()
	switch {
	case err != nil:
		return 0, err
	case stamp == nil:
		return 0, wire.ErrKeyUserNotAuthenticated.With("a StrongBox has no clock, and no timestamp token was given")
	case !hmac.Equal(stamp.MAC, timeStampMAC(key, *stamp)):
		return 0, wire.ErrKeyUserNotAuthenticated.With("the timestamp token was not signed with the current token key")
	case stamp.Challenge != int64(handle):
		return 0, wire.ErrKeyUserNotAuthenticated.With("the timestamp token is not for this operation")
	}
	return time.Duration(stamp.Timestamp.Milliseconds) * time.Millisecond, nil
}

// confirmed withholds a signature unless the user confirmed the very message.
type confirmed struct {
	algorithm.Operation
	message hash.Hash
	size    int
}

func requireConfirmation(u use) error {
	if u.purpose != wire.PurposeSign { // what a user confirms is a message to sign
		return nil
	}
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
