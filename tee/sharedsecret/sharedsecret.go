// Package sharedsecret is one party's side of Android's ISharedSecret, by which
// trusted apps that hold the same pre-shared key agree on this boot's token key.
//
// The normal world collects each party's [Parameters], sorts them, and gives
// the whole list to each party's [Party.Compute]. It learns only a check value,
// which is equal among the parties that derived the same key.
//
// No user needs it: only the built-in apps get the pre-shared key.
package sharedsecret

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"

	"github.com/swtee/swtee/tee/authtoken"
)

// The constants of ISharedSecret.aidl.
const (
	nonceSize  = 32
	keyLabel   = "KeymasterSharedMac"
	checkLabel = "Keymaster HMAC Verification"
)

// The failures of [Party.Compute].
var (
	ErrTooEarly = errors.New("this party's parameters have not been read yet")
	ErrInvalid  = errors.New("invalid shared secret parameters")
)

// Parameters are one party's share of an agreement. They are not secret.
type Parameters struct{ Seed, Nonce []byte }

// A Party takes part in the agreements of one boot. It is safe for concurrent use.
type Party struct {
	preShared cipher.Block
	nonce     [nonceSize]byte
	asked     atomic.Bool
}

// NewParty returns a party with a fresh nonce, so that no key of an earlier
// party can be agreed again.
func NewParty(preShared [32]byte, random io.Reader) (*Party, error) {
	block, err := aes.NewCipher(preShared[:])
	if err != nil {
		return nil, err
	}
	p := &Party{preShared: block}
	if _, err := io.ReadFull(random, p.nonce[:]); err != nil {
		return nil, err
	}
	return p, nil
}

// Parameters returns this party's share, which never changes.
func (p *Party) Parameters() Parameters {
	p.asked.Store(true)
	return Parameters{Nonce: bytes.Clone(p.nonce[:])}
}

// Compute derives the token key and its check value from every party's
// parameters, in the order given. They must include this party's own.
func (p *Party) Compute(parties []Parameters) (key authtoken.Key, check []byte, err error) {
	if !p.asked.Load() {
		return key, nil, ErrTooEarly
	}
	var context []byte
	for _, party := range parties {
		if len(party.Nonce) != nonceSize {
			return key, nil, fmt.Errorf("%w: a nonce has %d bytes, not %d", ErrInvalid, len(party.Nonce), nonceSize)
		}
		context = append(append(context, party.Seed...), party.Nonce...)
	}
	if !slices.ContainsFunc(parties, p.owns) {
		return key, nil, fmt.Errorf("%w: this party's own are missing", ErrInvalid)
	}
	key = derive(p.preShared, context)
	mac := hmac.New(sha256.New, key[:])
	mac.Write([]byte(checkLabel))
	return key, mac.Sum(nil), nil
}

func (p *Party) owns(share Parameters) bool {
	return len(share.Seed) == 0 && bytes.Equal(share.Nonce, p.nonce[:])
}

// derive is the counter-mode KDF of NIST SP 800-108, with AES-CMAC.
func derive(preShared cipher.Block, context []byte) (key authtoken.Key) {
	input := slices.Concat(make([]byte, 4), []byte(keyLabel), []byte{0}, context)
	input = binary.BigEndian.AppendUint32(input, uint32(8*len(key)))
	for i := range len(key) / aes.BlockSize {
		binary.BigEndian.PutUint32(input, uint32(i+1))
		part := cmac(preShared, input)
		copy(key[i*aes.BlockSize:], part[:])
	}
	return key
}
