package tpm

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/ipc"
)

const (
	// Crockford's base 32, which has no two characters that look alike.
	recoveryAlphabet = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
	recoveryLength   = 32
	recoveryGroup    = 4

	// maxRecoveryCopies bounds what deliveries that were cut short leave behind.
	maxRecoveryCopies = 8
)

// A RecoveryKey opens a root secret without the TPM.
type RecoveryKey [recoveryLength * 5 / 8]byte

// A RecoveryCopy is the root secret under one recovery key.
type RecoveryCopy struct {
	Since   ChangeID `json:"since"`   // the change that added it
	Wrapped string   `json:"wrapped"` // by AES-256-GCM
}

// ParseRecoveryKey reads what [RecoveryKey.Text] wrote, as a person may have typed
// it: in either case, with any spaces and dashes, and with O for 0 or I or L for 1.
func ParseRecoveryKey(text string) (RecoveryKey, error) {
	text = strings.Map(func(r rune) rune {
		switch r = unicode.ToUpper(r); {
		case unicode.IsSpace(r), unicode.Is(unicode.Dash, r):
			return -1
		case r == 'O':
			return '0'
		case r == 'I', r == 'L':
			return '1'
		}
		return r
	}, text)
	raw, err := base32.NewEncoding(recoveryAlphabet).DecodeString(text)
	if err != nil || len(raw) != len(RecoveryKey{}) {
		return RecoveryKey{}, ipc.WithHint(fmt.Errorf("a recovery key is %d letters and digits, in groups of %d", recoveryLength, recoveryGroup),
			"give the key that `swtee tpm recovery-key` wrote")
	}
	return RecoveryKey(raw), nil
}

// Text returns the key in a form that can be typed.
func (k RecoveryKey) Text() string {
	var groups []string
	for group := range slices.Chunk(base32.NewEncoding(recoveryAlphabet).AppendEncode(nil, k[:]), recoveryGroup) {
		groups = append(groups, string(group))
	}
	return strings.Join(groups, "-")
}

// sealer needs no slow hash, since the key has 160 random bits.
func (k RecoveryKey) sealer() (cipher.AEAD, error) {
	key, err := hkdf.Key(sha256.New, k[:], nil, "swtee recovery v2", 32)
	if err != nil {
		return nil, err
	}
	defer clear(key)
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// AddRecoveryKey makes a key that works beside any earlier one. Once it has been
// delivered, or has failed to be, call [Root.SettleRecoveryKey].
func (r *Root) AddRecoveryKey() (RecoveryKey, error) {
	var key RecoveryKey
	rand.Read(key[:])
	sealer, err := key.sealer()
	if err != nil {
		return RecoveryKey{}, err
	}
	added := RecoveryCopy{newChangeID(), hex.EncodeToString(sealer.Seal(nil, nil, r.Secret[:], nil))}
	b := r.Binding
	b.Recovery = append(slices.Clone(b.Recovery), added)
	if len(b.Recovery) > maxRecoveryCopies {
		b.Recovery = slices.Delete(b.Recovery, 1, 2) // the first is known to have been delivered
	}
	r.change(b, added.Since)
	return key, nil
}

// SettleRecoveryKey ends every key but the newest if that was delivered, and
// otherwise the newest.
func (r *Root) SettleRecoveryKey(delivered bool) {
	b := r.Binding
	newest := max(0, len(b.Recovery)-1)
	if delivered {
		b.Recovery = b.Recovery[newest:]
	} else {
		b.Recovery = b.Recovery[:newest]
	}
	r.change(b, newChangeID())
}

// RecoverRoot opens b with a recovery key. If t is not the TPM that b names, it is
// trusted on this first use. Call [Root.Rebind] before storing the binding.
func RecoverRoot(t transport.TPM, b Binding, key RecoveryKey, opts Options) (*Root, error) {
	r, err := key.open(b, opts)
	if err != nil {
		return nil, err
	}
	err = withSRK(t, b, opts, func(saltKey) error { return nil })
	if errors.Is(err, ErrDifferentTPM) || errors.Is(err, ErrOwnerPassword) {
		r.Binding, err = pinSRK(t, b, opts)
	}
	if err != nil {
		return nil, err
	}
	return r, nil
}

// Check returns nil if the key opens b. It needs no TPM.
func (k RecoveryKey) Check(b Binding, opts Options) error {
	r, err := k.open(b, opts)
	if err == nil {
		clear(r.Secret[:])
	}
	return err
}

func (k RecoveryKey) open(b Binding, opts Options) (*Root, error) {
	if err := b.validate(); err != nil {
		return nil, err
	}
	r := &Root{Binding: b, opts: opts}
	if err := r.unwrap(k); err != nil {
		return nil, err
	}
	return r, b.verify(&r.Secret, opts)
}

func (r *Root) unwrap(key RecoveryKey) error {
	if len(r.Binding.Recovery) == 0 {
		return ipc.WithHint(errors.New("this device has no recovery key"), "`swtee tpm recovery-key` makes one, but only while the device can boot")
	}
	sealer, err := key.sealer()
	if err != nil {
		return err
	}
	for _, stored := range r.Binding.Recovery {
		wrapped, err := hex.DecodeString(stored.Wrapped)
		if err != nil {
			return damagedBinding("recovery")
		}
		secret, err := sealer.Open(nil, nil, wrapped, nil)
		if err == nil && len(secret) == len(r.Secret) {
			r.Secret, r.recovered = Secret(secret), &stored
			clear(secret)
			return nil
		}
	}
	return ipc.WithHint(errors.New("that is not this device's recovery key"), "check it for a typing mistake; only the newest key works")
}

// SinceRecoveryKey returns the part of the binding's ancestry since the key that
// opened r was made, or nil if the TPM opened it. Anchored storage must stand within
// it, or anyone could make a key on a wiped copy and revive an old copy with that.
func (r *Root) SinceRecoveryKey() []ChangeID {
	if r.recovered == nil {
		return nil
	}
	ancestry := r.Binding.Ancestry()
	return ancestry[max(0, slices.Index(ancestry, r.recovered.Since)):]
}
