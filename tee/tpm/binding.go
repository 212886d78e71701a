package tpm

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
)

const (
	bindingVersion = 1
	saltSize       = 32
	nameSize       = 2 + sha256.Size // the hash's identifier, then the digest
)

// Secret is a device's root secret.
type Secret [32]byte

// Options say how to derive.
type Options struct {
	// Lab gives the device another root, so that one cannot be turned into a
	// lab device after it is made. [Derive] needs what [Enroll] had.
	Lab bool
	// PCRs makes [Enroll] bind the secret to these registers' present values.
	// [Derive] goes by the binding instead.
	PCRs PCRs
	// OwnerPassword is used if the TPM has one. It must have no zero byte. It
	// does not enter the secret, so the owner may change it.
	OwnerPassword []byte
}

// A Binding ties a device to its TPM. It holds no secret, but the root secret
// cannot be derived again without it. Its strings are hexadecimal.
type Binding struct {
	// Version is that of the derivation. [Derive] refuses a newer one.
	Version int `json:"version"`
	// SRKName is the TPM Name of the storage root key that [Enroll] saw.
	SRKName string `json:"srk_name"`
	// Salt is the label's random part: devices that share a TPM differ by it.
	Salt string `json:"salt"`
	// KeyCheck is HMAC-SHA-256(secret, "swtee key check v1").
	KeyCheck string `json:"key_check"`
	// SRKType is "rsa" if the TPM had no ECC, and otherwise empty.
	SRKType string `json:"srk_type,omitempty"`
	// PCRs are the values that the TPM requires of its registers, by number.
	PCRs map[int]string `json:"pcrs,omitempty"`
}

// BoundPCRs lists the registers in b.PCRs, in order.
func (b Binding) BoundPCRs() PCRs { return registers(b.PCRs) }

func (b Binding) validate() error {
	if b.Version > bindingVersion {
		return withHint(fmt.Errorf("a newer swtee wrote the TPM binding (version %d, not %d)", b.Version, bindingVersion),
			"upgrade swtee")
	}
	var field string
	switch {
	case b.Version != bindingVersion:
		field = "version"
	case !isHex(b.SRKName, nameSize):
		field = "srk_name"
	case !isHex(b.Salt, saltSize):
		field = "salt"
	case !isHex(b.KeyCheck, sha256.Size):
		field = "key_check"
	case b.SRKType != eccKey && b.SRKType != rsaKey:
		field = "srk_type"
	case !validPCRs(b.PCRs):
		field = "pcrs"
	default:
		return nil
	}
	return withHint(fmt.Errorf("the TPM binding is damaged: its %s is not valid", field), hintRestore)
}

// isHex reports whether s spells size bytes just as Enroll would.
func isHex(s string, size int) bool {
	raw, err := hex.DecodeString(s)
	return err == nil && len(raw) == size && hex.EncodeToString(raw) == s
}

// label is what the TPM signs. It is text, so that tpm2-tools can repeat it.
func (b Binding) label(opts Options) []byte {
	mode := "standard"
	if opts.Lab {
		mode = "lab"
	}
	return []byte("swtee root v1 " + mode + " " + b.Salt)
}

func (s *Secret) keyCheck() string {
	mac := hmac.New(sha256.New, s[:])
	mac.Write([]byte("swtee key check v1"))
	return hex.EncodeToString(mac.Sum(nil))
}
