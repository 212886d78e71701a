package locksettings

import "github.com/swtee/swtee/host/internal/calls"

// A Type is a kind of credential, by Android's number for it. Its String method returns
// "none", "pattern", "pin" or "password".
type Type = calls.Type

// The types of credential.
const (
	TypeNone     = calls.TypeNone
	TypePattern  = calls.TypePattern
	TypePIN      = calls.TypePIN
	TypePassword = calls.TypePassword
)

// A Credential is what a user knows: a Type and a Secret of bytes. The type is part of it:
// the PIN 1234 is not the pattern 1234. In a guess, a Type of zero means the one that the
// user has. Printing a Credential shows only its type.
//
// Its method Check refuses what cannot be set: fewer than 4 characters, more than 1,024
// bytes, a NUL, or characters that its type does not have.
type Credential = calls.Credential

// PIN returns a credential of decimal digits.
func PIN(digits string) Credential { return Credential{Type: TypePIN, Secret: []byte(digits)} }

// Password returns a credential of any UTF-8, which is compared byte for byte.
func Password(text string) Credential { return Credential{Type: TypePassword, Secret: []byte(text)} }

// Pattern returns a credential of dots, numbered 1 to 9 row by row.
func Pattern(dots string) Credential { return Credential{Type: TypePattern, Secret: []byte(dots)} }
