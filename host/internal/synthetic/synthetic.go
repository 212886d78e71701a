// Package synthetic is the cryptography of Android's synthetic password, version
// 3: a random secret that a user keeps for life, and the protectors that wrap it.
package synthetic

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// Sizes, in bytes.
const (
	KeySize            = 32
	NonceSize          = 12
	SecdiscardableSize = 16384
)

const (
	blobVersion   = 3
	subkeyContext = "android-synthetic-password-personalization-context"
)

// hash is SHA-512 under a label that is padded to one block.
func hash(label string, parts ...[]byte) []byte {
	var block [sha512.BlockSize]byte
	copy(block[:], label)
	h := sha512.New()
	h.Write(block[:])
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

// A Password is a user's synthetic password.
type Password []byte

// Join makes a password of two random halves.
func Join(p0, p1 []byte) Password { return fmt.Appendf(nil, "%X", hash("sp-split", p0, p1)) }

// subkey is the counter-mode KDF of NIST SP 800-108.
func (p Password) subkey(label string) []byte {
	input := append(binary.BigEndian.AppendUint32(nil, 1), label+"\x00"+subkeyContext...)
	input = binary.BigEndian.AppendUint32(input, uint32(8*len(subkeyContext)))
	mac := hmac.New(sha256.New, p)
	mac.Write(binary.BigEndian.AppendUint32(input, 8*KeySize))
	return mac.Sum(nil)
}

// StorageKey returns the key to the user's credential-encrypted storage.
func (p Password) StorageKey() [KeySize]byte { return [KeySize]byte(p.subkey("fbe-key")) }

// GatekeeperPassword returns what is enrolled under the user's own uid. It never
// changes, which is why keys outlive a change of credential.
func (p Password) GatekeeperPassword() []byte { return p.subkey("sp-gk-authentication") }

// Stretched is a credential after scrypt.
type Stretched []byte

// NoCredential stands in for the credential of a user who has none.
func NoCredential() Stretched {
	stretched := make(Stretched, KeySize)
	copy(stretched, "default-password")
	return stretched
}

// WeaverKey returns the key of the protector's slot.
func (s Stretched) WeaverKey(size int) []byte { return hash("weaver-key", s)[:size] }

// GatekeeperPassword returns what is enrolled under the protector's uid.
func (s Stretched) GatekeeperPassword() []byte { return hash("user-gk-authentication", s) }

// A Secret is what opens a protector's inner layer.
type Secret []byte

// WithWeaver returns the secret of a protector whose slot holds value.
func (s Stretched) WithWeaver(value []byte) Secret {
	return slices.Concat([]byte(s), hash("weaver-pwd", value))
}

// WithSecdiscardable returns the secret of a protector that has no slot.
func (s Stretched) WithSecdiscardable(random []byte) Secret {
	return slices.Concat([]byte(s), hash("secdiscardable-transform", random))
}

func (s Secret) key() [KeySize]byte { return [KeySize]byte(hash("application-id", s)) }

func gcm(key [KeySize]byte) cipher.AEAD {
	block, _ := aes.NewCipher(key[:]) // fails only for a wrong size
	aead, _ := cipher.NewGCM(block)   // likewise
	return aead
}

// A Kind is what a protector rests on.
type Kind byte

// The kinds of protector.
const (
	ByCredential Kind = 0
	ByToken      Kind = 1
)

// Seal returns an spblob. The keystore key's layer is the outer one, so that no
// guess can be tested without the TEE.
func Seal(p Password, kind Kind, secret Secret, keystoreKey [KeySize]byte, inner, outer [NonceSize]byte) []byte {
	wrapped := gcm(secret.key()).Seal(inner[:], inner[:], p, nil)
	return sealOuter(wrapped, kind, keystoreKey, outer)
}

func sealOuter(wrapped []byte, kind Kind, keystoreKey [KeySize]byte, nonce [NonceSize]byte) []byte {
	return gcm(keystoreKey).Seal(append([]byte{blobVersion, byte(kind)}, nonce[:]...), nonce[:], wrapped, nil)
}

func openOuter(blob []byte, decrypt func(nonce, sealed []byte) ([]byte, error)) ([]byte, error) {
	if len(blob) < 2+NonceSize || blob[0] != blobVersion {
		return nil, fmt.Errorf("the protector is not an spblob of version %d", blobVersion)
	}
	return decrypt(blob[2:][:NonceSize], blob[2+NonceSize:])
}

// Rekey returns an spblob under another keystore key. That needs no secret.
func Rekey(blob []byte, decrypt func(nonce, sealed []byte) ([]byte, error), keystoreKey [KeySize]byte, nonce [NonceSize]byte) ([]byte, error) {
	wrapped, err := openOuter(blob, decrypt)
	if err != nil {
		return nil, err
	}
	return sealOuter(wrapped, Kind(blob[1]), keystoreKey, nonce), nil
}

// ErrWrongSecret means that keystore opened a blob, and the secret did not.
var ErrWrongSecret = errors.New("the protector's secret does not fit")

// Open is the inverse of [Seal]. Decrypt has keystore remove the outer layer.
func Open(blob []byte, secret Secret, decrypt func(nonce, sealed []byte) ([]byte, error)) (Password, error) {
	wrapped, err := openOuter(blob, decrypt)
	if err != nil {
		return nil, err
	}
	if len(wrapped) < NonceSize {
		return nil, errors.New("the protector is cut short")
	}
	password, err := gcm(secret.key()).Open(nil, wrapped[:NonceSize], wrapped[NonceSize:], nil)
	if err != nil {
		return nil, ErrWrongSecret
	}
	return password, nil
}
