// Package authtoken is Android's hardware auth token: an authenticator's signed
// statement that a user proved who they are at some moment of this boot.
package authtoken

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"
)

// Size is the length of an encoded token, hw_auth_token_t.
const Size = signedSize + sha256.Size

const signedSize = 37

// A SID is a secure user ID: a random number that Gatekeeper gives to an
// enrollment, and to which keys are bound. It is never zero.
type SID uint64

func (sid SID) String() string { return fmt.Sprintf("%016x", uint64(sid)) }

// A Type is a set of kinds of authenticator.
type Type uint32

// The kinds of authenticator.
const (
	Password    Type = 1
	Fingerprint Type = 2
	Any         Type = 0xFFFFFFFF
)

// A Timestamp is a reading of the secure clock, in milliseconds since boot.
type Timestamp int64

// A Key signs and checks the tokens of one boot.
type Key [32]byte

// A Token says who authenticated, how and when.
type Token struct {
	Challenge       uint64 // ties the token to one operation, or is zero
	SID             SID
	AuthenticatorID uint64 // names the set of enrolled fingers; zero for a password
	Type            Type
	Timestamp       Timestamp
	MAC             [sha256.Size]byte
}

// signed lays out the fields. The mix of byte orders is AOSP's.
func (t Token) signed() []byte {
	b := make([]byte, 1, Size) // version 0
	b = binary.LittleEndian.AppendUint64(b, t.Challenge)
	b = binary.LittleEndian.AppendUint64(b, uint64(t.SID))
	b = binary.LittleEndian.AppendUint64(b, t.AuthenticatorID)
	b = binary.BigEndian.AppendUint32(b, uint32(t.Type))
	return binary.BigEndian.AppendUint64(b, uint64(t.Timestamp))
}

// Sign returns t with its MAC.
func (t Token) Sign(key Key) Token {
	mac := hmac.New(sha256.New, key[:])
	mac.Write(t.signed())
	mac.Sum(t.MAC[:0])
	return t
}

// Verify reports whether t was signed with key.
func (t Token) Verify(key Key) bool {
	want := t.Sign(key).MAC
	return hmac.Equal(t.MAC[:], want[:])
}

// Fresh reports whether t is at most maxAge old at the given reading of the
// secure clock. A token dated in the future is not fresh.
func (t Token) Fresh(now, maxAge time.Duration) bool {
	stamp := int64(t.Timestamp)
	return stamp >= 0 && stamp <= now.Milliseconds() && now.Milliseconds()-stamp <= maxAge.Milliseconds()
}

// MarshalBinary returns the 69 bytes of hw_auth_token_t. It never fails.
func (t Token) MarshalBinary() ([]byte, error) { return append(t.signed(), t.MAC[:]...), nil }

// UnmarshalBinary is the inverse of MarshalBinary. It does not check the MAC.
func (t *Token) UnmarshalBinary(b []byte) error {
	if len(b) != Size {
		return fmt.Errorf("an auth token has %d bytes, not %d", Size, len(b))
	}
	if b[0] != 0 {
		return fmt.Errorf("auth token version %d is unknown", b[0])
	}
	*t = Token{
		Challenge:       binary.LittleEndian.Uint64(b[1:]),
		SID:             SID(binary.LittleEndian.Uint64(b[9:])),
		AuthenticatorID: binary.LittleEndian.Uint64(b[17:]),
		Type:            Type(binary.BigEndian.Uint32(b[25:])),
		Timestamp:       Timestamp(binary.BigEndian.Uint64(b[29:])),
		MAC:             [sha256.Size]byte(b[signedSize:]),
	}
	return nil
}
