package locksettings

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/limiter"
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

// A Credential is what a user knows. The type is part of it: the PIN 1234 is not
// the pattern 1234. In a guess, a Type of zero means the one that the user has.
type Credential struct {
	Type   Type
	Secret []byte
}

// PIN returns a credential of decimal digits.
func PIN(digits string) Credential { return Credential{TypePIN, []byte(digits)} }

// Password returns a credential of any UTF-8, which is compared byte for byte.
func Password(text string) Credential { return Credential{TypePassword, []byte(text)} }

// Pattern returns a credential of dots, numbered 1 to 9 row by row.
func Pattern(dots string) Credential { return Credential{TypePattern, []byte(dots)} }

// String returns the type alone, so that printing a credential gives nothing away.
func (c Credential) String() string { return c.Type.String() }

const maxCredential = 1024

// Check refuses what cannot be set as a credential: fewer than 4 characters,
// more than 1,024 bytes, a NUL, or characters that its type does not have.
func (c Credential) Check() error {
	switch {
	case c.Type != TypePIN && c.Type != TypePassword && c.Type != TypePattern:
		return calls.Invalid("a new credential is a PIN, a password or a pattern")
	case utf8.RuneCount(c.Secret) < limiter.MinLength || len(c.Secret) > maxCredential:
		return calls.Invalid("a new credential has at least %d characters, and at most %d bytes", limiter.MinLength, maxCredential)
	case !utf8.Valid(c.Secret):
		return calls.Invalid("the new credential is not UTF-8")
	case bytes.IndexByte(c.Secret, 0) >= 0:
		// scrypt uses the credential as an HMAC key, which is padded with zeros.
		return calls.Invalid("a new credential cannot have a NUL in it: Android's stretching ignores one at the end")
	case c.Type == TypePIN && len(bytes.Trim(c.Secret, "0123456789")) > 0:
		return calls.Invalid("a PIN has digits only; for other characters, set a password")
	case c.Type == TypePattern && !isPattern(c.Secret):
		return calls.Invalid("a pattern is dots from 1 to 9, each at most once")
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

func (c Credential) wire() calls.Credential {
	return calls.Credential{Type: int32(c.Type), Secret: c.Secret}
}
