// Package keyblob seals a key for the normal world to keep. A blob is
//
//	version (1 byte) | erasable (1 byte) | ID (32 bytes) | ciphertext
//
// The ciphertext is the CBOR of a [Key] under AES-256-GCM. Its key is
// HKDF-SHA256 of the device key, with the first three fields as salt and the
// CBOR of the rest of the [Binding] as info. The ID is random, so each such key
// encrypts once and the nonce can be zero.
//
// No byte is free to vary, and a caller chooses none of the randomness. The
// versions that a key is bound to are among its parameters, where an upgrade can
// read them.
package keyblob

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"io"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
)

const (
	version    = 1
	headerSize = 2 + len(ID{})
	nonceSize  = 12
)

// A Key is what a blob holds.
type Key struct {
	Params   wire.Params // those that the TEE enforces
	Material []byte      // in a form that the algorithm chooses
}

// A KeyID tells a key from every other. An upgrade keeps it. It is random, but for
// that of a key of the lock screen, which holds the key's name.
type KeyID [16]byte

// An ID tells a blob from every other: its key's ID, then 16 random bytes.
type ID [32]byte

// NewID returns the ID for one new blob of a key. It must never seal a second.
func NewID(key KeyID, random io.Reader) (id ID, err error) {
	_, err = io.ReadFull(random, id[copy(id[:], key[:]):])
	return id, err
}

// Key returns the ID of the blob's key.
func (id ID) Key() KeyID { return KeyID(id[:]) }

// A Header is the part of a blob that can be read without its binding.
type Header struct {
	ID ID
	// Erasable means that the blob needs a [Binding.SlotSecret].
	Erasable bool
}

// A Binding is everything that must be the same for a blob to open.
type Binding struct {
	DeviceKey          [32]byte
	FactoryResetSecret [32]byte
	// The root of trust. The boot hash is left out: it changes with every update.
	BootKey   []byte
	Locked    bool
	BootState wire.BootState
	// The caller's hidden parameters.
	ApplicationID, ApplicationData []byte
	// SlotSecret, if not empty, is kept in secure storage for this blob alone.
	// Erasing it destroys every copy of the blob.
	SlotSecret []byte
}

// Seal returns the blob for a key.
func Seal(id ID, key Key, binding Binding) ([]byte, error) {
	header := append([]byte{version, 0}, id[:]...)
	if len(binding.SlotSecret) > 0 {
		header[1] = 1
	}
	aead, err := binding.cipher(header)
	if err != nil {
		return nil, err
	}
	plain, err := ipc.Marshal(key)
	if err != nil {
		return nil, err
	}
	defer clear(plain)
	return aead.Seal(header, make([]byte, nonceSize), plain, nil), nil
}

// ParseHeader reads the start of a blob. Only [Open] shows that it is genuine.
func ParseHeader(blob []byte) (Header, error) {
	switch {
	case len(blob) < headerSize:
		return Header{}, wire.ErrInvalidKeyBlob.With("it has only %d bytes", len(blob))
	case blob[0] != version:
		return Header{}, wire.ErrInvalidKeyBlob.With("it has format %d, not %d", blob[0], version)
	}
	return Header{ID: ID(blob[2:headerSize]), Erasable: blob[1] != 0}, nil
}

// Open is the inverse of Seal.
func Open(blob []byte, binding Binding) (key Key, err error) {
	if _, err := ParseHeader(blob); err != nil {
		return key, err
	}
	aead, err := binding.cipher(blob[:headerSize])
	if err != nil {
		return key, err
	}
	plain, err := aead.Open(nil, make([]byte, nonceSize), blob[headerSize:], nil)
	if err != nil {
		return key, wire.ErrInvalidKeyBlob.With("it is altered, erased, or bound to another device, boot state or application")
	}
	defer clear(plain)
	if err := ipc.Unmarshal(plain, &key); err != nil {
		return Key{}, wire.ErrInvalidKeyBlob.With("%w", err)
	}
	return key, nil
}

func (b Binding) cipher(header []byte) (cipher.AEAD, error) {
	// Spelled out, so that no edit to Binding changes the format by accident.
	info, err := ipc.Marshal([]any{
		b.FactoryResetSecret, b.BootKey, b.Locked, b.BootState, b.ApplicationID, b.ApplicationData, b.SlotSecret,
	})
	if err != nil {
		return nil, err
	}
	defer clear(info)
	key, err := hkdf.Key(sha256.New, b.DeviceKey[:], header, string(info), 32)
	if err != nil {
		return nil, err
	}
	defer clear(key)
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}
