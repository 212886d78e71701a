package calls

import (
	"bytes"
	"fmt"
	"unicode/utf8"
)

// A Type is a kind of credential, by Android's number for it.
type Type int32

// The types of credential.
const (
	TypeNone     Type = -1
	TypePattern  Type = 1
	TypePIN      Type = 3
	TypePassword Type = 4
)

// String returns "none", "pattern", "pin" or "password".
func (t Type) String() string {
	switch t {
	case TypeNone:
		return "none"
	case TypePattern:
		return "pattern"
	case TypePIN:
		return "pin"
	case TypePassword:
		return "password"
	}
	return fmt.Sprint("type ", int32(t))
}

// A Credential is a PIN, a password or a pattern.
type Credential struct {
	Type   Type // zero for the type that the user has
	Secret []byte
}

// String returns the type alone, so that printing a credential gives nothing away.
func (c Credential) String() string { return c.Type.String() }

const (
	// MinCredential is the number of characters in the shortest credential.
	MinCredential = 4
	maxCredential = 1024 // bytes
)

// Check refuses what cannot be set as a credential: fewer than 4 characters,
// more than 1,024 bytes, a NUL, or characters that its type does not have.
func (c Credential) Check() error {
	switch {
	case c.Type != TypePIN && c.Type != TypePassword && c.Type != TypePattern:
		return Invalid("a new credential is a PIN, a password or a pattern")
	case utf8.RuneCount(c.Secret) < MinCredential || len(c.Secret) > maxCredential:
		return Invalid("a new credential has at least %d characters, and at most %d bytes", MinCredential, maxCredential)
	case !utf8.Valid(c.Secret):
		return Invalid("the new credential is not UTF-8")
	case bytes.IndexByte(c.Secret, 0) >= 0:
		// scrypt uses the credential as an HMAC key, which is padded with zeros.
		return Invalid("a new credential cannot have a NUL in it: Android's stretching ignores one at the end")
	case c.Type == TypePIN && len(bytes.Trim(c.Secret, "0123456789")) > 0:
		return Invalid("a PIN has digits only; for other characters, set a password")
	case c.Type == TypePattern && !isPattern(c.Secret):
		return Invalid("a pattern is dots from 1 to 9, each at most once")
	}
	return nil
}

func isPattern(dots []byte) bool {
	for i, dot := range dots {
		if dot < '1' || dot > '9' || bytes.IndexByte(dots, dot) != i {
			return false
		}
	}
	return true
}
