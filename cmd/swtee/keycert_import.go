package main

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

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/input"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/internal/usage"
	"github.com/swtee/swtee/internal/userfile"
)

const maxKeyFileSize = 64 << 10

// A keyImport is a key as KeyMint takes it. KeyMint works out its size and curve.
type keyImport struct {
	params wire.Params
	format wire.KeyFormat
	data   []byte
}

func (k *keyCLI) importCommand() *cobra.Command {
	var rules keyRules
	var in, algorithm string
	command := k.command("import ALIAS", `Give KeyMint a key that exists already

An EC, RSA, Ed25519 or X25519 private key is read as openssl writes it: PEM or
DER, PKCS #8 or traditional, and not encrypted. A symmetric key is its raw bytes,
and needs --algorithm.`,
		examples("swtee key import release --in release.pem", "openssl rand 32 | swtee key import vault --algorithm aes"),
		func(ctx context.Context, args []string) error {
			file, err := k.readKeyFile(ctx, in)
			if err != nil {
				return err
			}
			defer clear(file)
			key, err := decodeKeyFile(file, algorithm)
			if err != nil {
				return err
			}
			defer clear(key.data)
			err = k.create(ctx, &rules, key.params, func(params wire.Params) (keystore.Key, error) {
				return k.keystore().Import(ctx, k.user, args[0], params, key.format, key.data)
			})
			if errors.Is(err, wire.ErrUnsupportedKeySize) {
				return remedy.With(err, "RSA takes 1024 to 4096 bits; in raw bytes, AES takes 16, 24 or 32, 3DES 24, and HMAC 8 to 128")
			}
			return err
		})
	command.Flags().StringVar(&in, "in", "-", "the `file` to read")
	command.Flags().StringVar(&algorithm, "algorithm", "", "for a symmetric key: aes, 3des or hmac")
	rules.add(command)
	return command
}

func (k *keyCLI) readKeyFile(ctx context.Context, path string) (data []byte, err error) {
	if path != "-" {
		data, err = userfile.Read(path, maxKeyFileSize)
	} else if data, err = io.ReadAll(io.LimitReader(input.WithContext(ctx, k.stdin), maxKeyFileSize+1)); len(data) > maxKeyFileSize {
		err = fmt.Errorf("the input is larger than %d bytes", maxKeyFileSize)
	}
	if err != nil && ctx.Err() == nil {
		return nil, remedy.With(err, "name a file that holds one key with --in")
	}
	return data, err
}

func decodeKeyFile(file []byte, symmetric string) (key keyImport, _ error) {
	if symmetric != "" {
		algorithm, err := usage.Choose("algorithm", symmetric, map[string]wire.Algorithm{
			"aes": wire.AlgorithmAES, "3des": wire.AlgorithmTripleDES, "hmac": wire.AlgorithmHMAC,
		})
		return keyImport{usualKeyParams(algorithm), wire.FormatRaw, file}, err
	}
	private, err := parsePrivateKey(file)
	if err != nil {
		return key, err
	}
	switch private.(type) {
	case *rsa.PrivateKey:
		key.params = usualKeyParams(wire.AlgorithmRSA)
	case *ecdsa.PrivateKey:
		key.params = usualKeyParams(wire.AlgorithmEC)
	case ed25519.PrivateKey:
		key.params, err = namedKeyParams("ed25519", "", 0)
	case *ecdh.PrivateKey:
		key.params, err = namedKeyParams("x25519", "", 0)
	}
	if err != nil {
		return key, err
	}
	key.format = wire.FormatPKCS8
	key.data, err = x509.MarshalPKCS8PrivateKey(private)
	return key, err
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
