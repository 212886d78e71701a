// Package keyfile gives a key that a person brings the form in which KeyMint imports
// it. Its refusals name the flags of `swtee key import`.
package keyfile

import (
	"context"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"io"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/keyformat"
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
	// Remark, if not empty, is a line for the person: how a file that might surprise was read.
	Remark string
}

// Options are what a person said about a file.
type Options struct {
	Algorithm  string // of a symmetric key: aes, 3des or hmac
	Format     string // of a symmetric key: raw, hex or base64
	Passphrase keyformat.Passphrase
}

// Read returns the content of a key file, or for "-" that of stdin.
func Read(ctx context.Context, path string, stdin io.Reader) ([]byte, error) {
	data, err := userfile.ReadOrStdin(ctx, path, stdin, maxSize)
	if err != nil && ctx.Err() == nil {
		return nil, remedy.With(err, "name a file that holds one key with --in")
	}
	return data, err
}

// Decode returns the key in a file.
func Decode(ctx context.Context, file []byte, options Options) (Key, error) {
	if options.Algorithm != "" {
		return decodeSecret(ctx, file, options)
	}
	if options.Format != "" {
		return Key{}, usage.Errorf("--format is for a symmetric key, and needs --algorithm aes, 3des or hmac")
	}
	parsed, err := keyformat.Parse(ctx, file, options.Passphrase)
	switch {
	case errors.Is(err, keyformat.ErrUnknown):
		return Key{}, remedy.With(err, "for a symmetric key, add --algorithm aes, 3des or hmac; otherwise check that the file is whole")
	case err != nil:
		return Key{}, err
	case parsed.Private != nil:
		return fromPrivate(parsed)
	case parsed.Algorithm == "":
		return Key{}, remedy.With(errors.New("the input is a symmetric key that does not name its algorithm"), "add --algorithm aes, 3des or hmac")
	}
	algorithm, err := symmetricAlgorithm(parsed.Algorithm)
	return secretKey(algorithm, parsed.Secret, ""), err
}

func fromPrivate(parsed keyformat.Key) (Key, error) {
	der, err := x509.MarshalPKCS8PrivateKey(parsed.Private)
	if err != nil {
		return Key{}, err
	}
	key := Key{Format: wire.FormatPKCS8, Data: der}
	switch parsed.Private.(type) {
	case *rsa.PrivateKey:
		key.Params = keyparams.Usual(wire.AlgorithmRSA)
	case *ecdsa.PrivateKey:
		key.Params = keyparams.Usual(wire.AlgorithmEC)
	case ed25519.PrivateKey:
		key.Params = keyparams.Curve25519(wire.PurposeSign)
	case *ecdh.PrivateKey:
		key.Params = keyparams.Curve25519(wire.PurposeAgreeKey)
	}
	if parsed.PSSOnly {
		key.Params = keyparams.PSSOnly()
		key.Remark = "note: this is an RSA-PSS key, so it only signs with PSS, unless --purpose and --padding say otherwise"
	}
	return key, nil
}
