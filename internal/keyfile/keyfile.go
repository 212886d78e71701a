// Package keyfile reads a key as other programs save it, and gives it in the form
// that KeyMint imports.
package keyfile

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/input"
	"github.com/swtee/swtee/internal/keyparams"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/internal/usage"
	"github.com/swtee/swtee/internal/userfile"
)

const maxSize = 64 << 10

// A Key is a key as KeyMint takes it. KeyMint works out its size and curve.
type Key struct {
	Params wire.Params
	Format wire.KeyFormat
	Data   []byte
}

// Read returns the content of a key file, or for "-" that of stdin.
func Read(ctx context.Context, path string, stdin io.Reader) ([]byte, error) {
	data, err := read(path, input.WithContext(ctx, stdin))
	if err != nil && ctx.Err() == nil {
		return nil, remedy.With(err, "name a file that holds one key with --in")
	}
	return data, err
}

func read(path string, stdin io.Reader) ([]byte, error) {
	if path != "-" {
		return userfile.Read(path, maxSize)
	}
	data, err := io.ReadAll(io.LimitReader(stdin, maxSize+1))
	if len(data) > maxSize {
		return nil, fmt.Errorf("the input is larger than %d bytes", maxSize)
	}
	return data, err
}

// Decode returns the private key in a PEM or DER file. If symmetric names an
// algorithm, the file is the raw bytes of such a key.
func Decode(file []byte, symmetric string) (Key, error) {
	if symmetric != "" {
		return decodeRaw(file, symmetric)
	}
	private, err := parsePrivateKey(file)
	if err != nil {
		return Key{}, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return Key{}, err
	}
	key := Key{Format: wire.FormatPKCS8, Data: der}
	switch private.(type) {
	case *rsa.PrivateKey:
		key.Params = keyparams.Usual(wire.AlgorithmRSA)
	case *ecdsa.PrivateKey:
		key.Params = keyparams.Usual(wire.AlgorithmEC)
	case ed25519.PrivateKey:
		key.Params = keyparams.Curve25519(wire.PurposeSign)
	case *ecdh.PrivateKey:
		key.Params = keyparams.Curve25519(wire.PurposeAgreeKey)
	}
	return key, nil
}

func decodeRaw(file []byte, name string) (Key, error) {
	algorithm, err := usage.Choose("algorithm", name, map[string]wire.Algorithm{
		"aes": wire.AlgorithmAES, "3des": wire.AlgorithmTripleDES, "hmac": wire.AlgorithmHMAC,
	})
	if err != nil {
		return Key{}, err
	}
	return Key{keyparams.Usual(algorithm), wire.FormatRaw, file}, nil
}

func parsePrivateKey(file []byte) (crypto.PrivateKey, error) {
	der, err := privateKeyDER(file)
	if err != nil {
		return nil, err
	}
	if private, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return private, nil
	}
	if private, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return private, nil
	}
	if private, err := x509.ParseECPrivateKey(der); err == nil {
		return private, nil
	}
	return nil, remedy.With(errors.New("the input is not a private key of a kind that KeyMint takes"),
		"give an unencrypted RSA, P-224, P-256, P-384, P-521, Ed25519 or X25519 key; for a raw symmetric key, add --algorithm")
}

// privateKeyDER returns the one private key in PEM text, or else the file itself.
// Other blocks, such as curve parameters and certificates, are passed over.
func privateKeyDER(file []byte) ([]byte, error) {
	// PEM is ASCII, so dropping NULs and byte order marks reads UTF-16 too.
	text := bytes.TrimLeft(bytes.ToValidUTF8(bytes.ReplaceAll(file, []byte{0}, nil), nil), "\uFEFF")
	var keys, others []*pem.Block
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if strings.HasSuffix(block.Type, "PRIVATE KEY") {
			keys = append(keys, block)
		} else {
			others = append(others, block)
		}
	}
	switch {
	case len(keys) == 0 && len(others) == 0:
		return file, nil
	case len(keys) == 0:
		return nil, remedy.With(fmt.Errorf("the input holds a %.40q block, but no private key", others[0].Type), "give the file that openssl wrote the private key to")
	case len(keys) > 1:
		return nil, remedy.With(fmt.Errorf("the input holds %d private keys", len(keys)), "import one at a time")
	case keys[0].Type == "ENCRYPTED PRIVATE KEY", keys[0].Headers["DEK-Info"] != "":
		return nil, remedy.With(errors.New("the private key is encrypted"), "decrypt it on the way: openssl pkey -in FILE | swtee key import ALIAS")
	}
	return keys[0].Bytes, nil
}
