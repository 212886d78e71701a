package wire

import (
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// An AuthToken is an [authtoken.Token] as KeyMint's wire has it: with signed
// numbers, and a MAC of any length.
type AuthToken struct{ fields tokenFields }

type tokenFields struct {
	Challenge, SID, AuthenticatorID int64
	Type                            int32
	Timestamp                       Timestamp
	MAC                             []byte
}

// NewAuthToken prepares a token for a request. The zero token gives nil, which
// a request takes for no token.
func NewAuthToken(t authtoken.Token) *AuthToken {
	if t == (authtoken.Token{}) {
		return nil
	}
	return &AuthToken{tokenFields{
		int64(t.Challenge), int64(t.SID), int64(t.AuthenticatorID), int32(t.Type), Timestamp{t.Timestamp}, t.MAC[:],
	}}
}

// Token is the inverse of [NewAuthToken]. It fails if t is nil or its MAC has
// the wrong length.
func (t *AuthToken) Token() (token authtoken.Token, ok bool) {
	if t == nil || len(t.fields.MAC) != len(token.MAC) {
		return token, false
	}
	f := t.fields
	token = authtoken.Token{
		Challenge: uint64(f.Challenge), SID: authtoken.SID(f.SID), AuthenticatorID: uint64(f.AuthenticatorID),
		Type: authtoken.Type(f.Type), Timestamp: f.Timestamp.Milliseconds,
	}
	copy(token.MAC[:], f.MAC)
	return token, true
}

// MarshalItem implements [ipc.Marshaler].
func (t AuthToken) MarshalItem() (any, error) { return t.fields, nil }

// UnmarshalItem implements [ipc.Unmarshaler].
func (t *AuthToken) UnmarshalItem(item ipc.Item) error {
	if err := item.Decode(&t.fields); err != nil {
		return err
	}
	switch authtoken.Type(t.fields.Type) {
	case 0, authtoken.Password, authtoken.Fingerprint, authtoken.Any:
		return nil
	}
	return ipc.ErrMalformed.With("unknown authenticator type %d", t.fields.Type)
}

// A Timestamp is a reading of the secure clock.
type Timestamp struct{ Milliseconds authtoken.Timestamp }

// A TimeStampToken is a signed reading of the secure clock, for a KeyMint that
// has no clock of its own.
type TimeStampToken struct {
	Challenge int64
	Timestamp Timestamp
	MAC       []byte
}
