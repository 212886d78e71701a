package tpm

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
)

const (
	// A binding keeps the first version for as long as it needs nothing newer.
	derivedVersion = 1
	signedVersion  = 2
	bindingVersion = 3

	saltSize = 32
	nameSize = 2 + sha256.Size // the hash's identifier, then the digest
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
	// OwnerPassword is used if the TPM has one. It does not enter the secret, so
	// the owner may change it.
	OwnerPassword []byte
	// OtherOwnerPasswords are tried in turn if the TPM refuses OwnerPassword. A
	// TPM does not count such refusals.
	OtherOwnerPasswords [][]byte
}

func (o Options) mode() string {
	if o.Lab {
		return "lab"
	}
	return "standard"
}

// A Binding ties a device to its TPM. It holds no secret in the clear, but the
// root secret cannot be had again without it. Its strings are hexadecimal.
//
// The TPM either derives the secret from Salt, or unseals it from Sealed.
type Binding struct {
	// Version is that of the format. [Derive] refuses a newer one.
	Version int `json:"version"`
	// SRKName is the TPM Name of the storage root key that [Enroll] saw.
	SRKName string `json:"srk_name"`
	// Salt is the label's random part: devices that share a TPM differ by it.
	Salt string `json:"salt,omitempty"`
	// KeyCheck is HMAC-SHA-256(secret, "swtee key check v1").
	KeyCheck string `json:"key_check"`
	// SRKType is "rsa" if the TPM had no ECC, and otherwise empty.
	SRKType string `json:"srk_type,omitempty"`
	// PCRs are the values that the TPM requires of its registers, by number.
	PCRs map[int]string `json:"pcrs,omitempty"`

	// The rest is new in version 2.

	// SRKHandle, if not zero, is where the TPM keeps a persistent SRK.
	SRKHandle uint32 `json:"srk_handle,omitempty"`
	// Sealed is the secret, sealed under the SRK to PCRs.
	Sealed string `json:"sealed,omitempty"`
	// Expected and SealedExpected are a second pair like PCRs and Sealed, for the
	// values after an update.
	Expected       map[int]string `json:"expected_pcrs,omitempty"`
	SealedExpected string         `json:"sealed_expected,omitempty"`
	// Recovery has the secret under the recovery key. There are several only
	// while a new key is being delivered.
	Recovery []RecoveryCopy `json:"recovery,omitempty"`
	// Lineage names each change that led to this binding, the newest last.
	Lineage []ChangeID `json:"lineage,omitempty"`
	// Move is the latest change of the device's anchor.
	Move *Move `json:"move,omitempty"`
	// MAC is made with the secret, over all the rest and the lab flag.
	MAC string `json:"mac,omitempty"`

	// These are new in version 3, as is any Move but a recovery's to a new anchor.

	// ExpectsAny means that SealedExpected is sealed to no values at all.
	ExpectsAny bool `json:"expects_any,omitempty"`
	// KeepOld means that a boot on the expected values does not end the others.
	KeepOld bool `json:"keep_old,omitempty"`
}

// ExpectsUpdate reports whether b accepts a second set of PCR values.
func (b Binding) ExpectsUpdate() bool { return b.SealedExpected != "" }

func (b Binding) neededVersion() int {
	if b.ExpectsAny || b.KeepOld || b.Move != nil && (b.Move.From != nil || b.Move.Index == 0) {
		return bindingVersion
	}
	return signedVersion
}

// BoundPCRs lists the registers in b.PCRs, in order.
func (b Binding) BoundPCRs() PCRs { return registers(b.PCRs) }

func (b Binding) validate() error {
	if b.Version > bindingVersion {
		return ipc.WithHint(fmt.Errorf("a newer swtee wrote the TPM binding (version %d, not %d)", b.Version, bindingVersion),
			"upgrade swtee")
	}
	var field string
	switch {
	case b.Version < derivedVersion, b.Version == derivedVersion && b.needsMAC():
		field = "version"
	case !isHex(b.SRKName, nameSize):
		field = "srk_name"
	case b.Sealed == "" && !isHex(b.Salt, saltSize):
		field = "salt"
	case !isHex(b.KeyCheck, sha256.Size):
		field = "key_check"
	case b.SRKType != eccKey && b.SRKType != rsaKey:
		field = "srk_type"
	case b.SRKHandle != 0 && !slices.Contains(persistentSRKs(), b.SRKHandle):
		field = "srk_handle"
	case !validPCRs(b.PCRs), !validPCRs(b.Expected):
		field = "pcrs"
	default:
		return nil
	}
	return damagedBinding(field)
}

func damagedBinding(field string) error {
	return ipc.WithHint(fmt.Errorf("the TPM binding is damaged: its %s is not valid", field), tpmcmd.HintRestore)
}

// needsMAC reports whether b has anything that the derivation does not vouch for.
func (b Binding) needsMAC() bool {
	return b.SRKHandle != 0 || b.Sealed != "" || b.SealedExpected != "" || b.Move != nil || b.ExpectsAny || b.KeepOld ||
		len(b.Expected)+len(b.Recovery)+len(b.Lineage) > 0
}

// verify checks that secret is the binding's, and that its holder wrote the binding.
func (b Binding) verify(secret *Secret, opts Options) error {
	genuine := hmac.Equal([]byte(secret.keyCheck()), []byte(b.KeyCheck))
	if b.Version != derivedVersion {
		genuine = genuine && b.Version == b.neededVersion() && hmac.Equal([]byte(b.signed(secret, opts).MAC), []byte(b.MAC))
	}
	if !genuine {
		return ipc.WithHint(errKeyCheck, "the device's TPM binding or lab setting was changed; undo that, or "+tpmcmd.HintRestore)
	}
	return nil
}

// signed returns b with its MAC. That covers the lab flag, since a sealed secret
// does not depend on the flag as a derived one does.
func (b Binding) signed(secret *Secret, opts Options) Binding {
	b.Version, b.MAC = b.neededVersion(), ""
	text, _ := json.Marshal(b) // has nothing that can fail
	b.MAC = hex.EncodeToString(secret.mac("swtee binding v2 " + opts.mode() + " " + string(text)))
	return b
}

// isHex reports whether s spells size bytes just as Enroll would.
func isHex(s string, size int) bool {
	raw, err := hex.DecodeString(s)
	return err == nil && len(raw) == size && hex.EncodeToString(raw) == s
}

// label is what the TPM signs. It is text, so that tpm2-tools can repeat it.
func (b Binding) label(opts Options) []byte {
	return []byte("swtee root v1 " + opts.mode() + " " + b.Salt)
}

func (s *Secret) keyCheck() string { return hex.EncodeToString(s.mac("swtee key check v1")) }

func (s *Secret) mac(text string) []byte {
	mac := hmac.New(sha256.New, s[:])
	mac.Write([]byte(text))
	return mac.Sum(nil)
}

// A Record is all that a device stores about its TPM.
type Record struct {
	Binding *Binding // nil until the device has met its TPM
	Anchor  *Counter // nil without one
}
