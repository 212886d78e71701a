// Package keyformat reads a key as openssl, OpenSSH, keytool or a web library wrote
// it, however the file was copied since. Of a file that it does not read, it says
// what that is, and how to convert it.
package keyformat

import (
	"bytes"
	"context"
	"crypto"
	"errors"
	"fmt"
	"strings"

	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/ipc"
)

// A Key is a private key or a secret one.
type Key struct {
	// Private is an *rsa.PrivateKey, an *ecdsa.PrivateKey, an ed25519.PrivateKey, an
	// *mldsa.PrivateKey, or for X25519 an *ecdh.PrivateKey.
	Private crypto.PrivateKey
	PSSOnly bool // the file allows an RSA key nothing but PSS signatures

	Secret    []byte
	Algorithm string // of Secret, if the file says: aes, 3des or hmac
}

// A Passphrase is asked for only if a file turns out to be encrypted.
type Passphrase func() ([]byte, error)

// ErrUnknown means that a file is in no format that this package knows.
var ErrUnknown = errors.New("the input is not a private key in PEM, DER, OpenSSH, PKCS #12 or JWK form")

// maxWrappings is how often a file may have been put into base64 or hexadecimal.
const maxWrappings = 3

// Parse returns the one key in a file. The passphrase may be nil.
func Parse(ctx context.Context, file []byte, passphrase Passphrase) (Key, error) {
	for range maxWrappings {
		text, isText := armor.Text(file)
		// A binary file may hold text, such as a keystore's names, but never starts as text.
		if !isText || bytes.HasPrefix(file, []byte(openSSHMagic)) {
			return parseBinary(ctx, file, passphrase)
		}
		if strings.TrimSpace(text) == "" {
			return Key{}, ipc.WithHint(errors.New("the input is empty"), "check the command or the file that should supply the key")
		}
		if err := nameOtherText(text); err != nil {
			return Key{}, err
		}
		if blocks := armor.Blocks(text); len(blocks) > 0 {
			return parsePEM(ctx, blocks, passphrase)
		}
		if object, ok := findJWK(text); ok {
			return parseJWK(object)
		}
		if strings.Contains(text, `"kty"`) || strings.Contains(text, `"d"`) {
			return Key{}, damaged(errors.New(`it looks like a JWK, but is not well-formed JSON with a "kty"`))
		}
		inner, err := armor.Decode([]byte(armor.Value(text)), nil)
		if err != nil {
			break
		}
		file = inner
	}
	return Key{}, ErrUnknown
}

// parsePEM passes over other blocks, such as curve parameters and certificates.
func parsePEM(ctx context.Context, blocks []armor.Block, passphrase Passphrase) (Key, error) {
	var keys []armor.Block
	for _, block := range blocks {
		if strings.HasSuffix(strings.ReplaceAll(block.Label, " ", ""), "PRIVATEKEY") || block.Label == "PKCS12" {
			keys = append(keys, block)
		}
	}
	switch {
	case len(keys) == 0:
		return Key{}, nameOtherBlock(blocks[0].Label)
	case len(keys) > 1:
		return Key{}, ipc.WithHint(fmt.Errorf("the input holds %d private keys", len(keys)), "import one at a time; `openssl pkey -in FILE` writes the first")
	case keys[0].Err != nil:
		return Key{}, damaged(keys[0].Err)
	case keys[0].Label == "DSA PRIVATE KEY":
		return Key{}, unsupported("DSA")
	case strings.HasPrefix(keys[0].Label, "ENCRYPTED") && passphrase == nil:
		return Key{}, ErrEncrypted
	case keys[0].DEKInfo != "":
		return decryptTraditional(ctx, keys[0], passphrase)
	}
	key, err := parseBinary(ctx, keys[0].Data, passphrase)
	if errors.Is(err, ErrUnknown) {
		return Key{}, damaged(fmt.Errorf("its %.40q block is not whole", keys[0].Label))
	}
	return key, err
}

// parseBinary goes by the content, since PEM's label is often the wrong one.
func parseBinary(ctx context.Context, data []byte, passphrase Passphrase) (Key, error) {
	if bytes.HasPrefix(data, []byte(openSSHMagic)) {
		return parseOpenSSH(ctx, data, passphrase)
	}
	if store, ok := decodeDER[pfx](data); ok && store.Version == pfxVersion {
		return parsePKCS12(ctx, store, passphrase)
	}
	if sealed, ok := decodeDER[encryptedKey](data); ok {
		return decryptPKCS8(ctx, sealed, passphrase)
	}
	key, err := parsePlain(data)
	if errors.Is(err, ErrUnknown) {
		return Key{}, nameOtherBinary(data)
	}
	return key, err
}

func damaged(why error) error {
	return ipc.WithHint(fmt.Errorf("the key is damaged: %w", why), "copy it again, whole, from where it was made")
}

func unsupported(algorithm string) error {
	return ipc.WithHint(fmt.Errorf("the key's algorithm is %s, which KeyMint does not have", algorithm),
		"no conversion helps; KeyMint has RSA, P-224, P-256, P-384, P-521, Ed25519, X25519, ML-DSA-65 and ML-DSA-87")
}
