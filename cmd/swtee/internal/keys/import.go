package keys

import (
	"context"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"errors"
	"io"

	"filippo.io/mldsa"
	"filippo.io/mldsa/x509"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/internal/keyformat"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
)

const maxKeyFile = 64 << 10

// Material is a key as KeyMint takes it. KeyMint works out its size and curve.
type Material struct {
	Params wire.Params
	Format wire.KeyFormat
	Data   []byte
	// Remark, if not empty, is a line for the person: how a file that might surprise was read.
	Remark string
}

// ImportOptions are what a person said about a file.
type ImportOptions struct {
	Algorithm  string // of a symmetric key or a seed: one of [SecretAlgorithms]
	Format     string // of a symmetric key: raw, hex or base64
	Passphrase keyformat.Passphrase
}

// ReadFile returns the content of a key file, or for "-" that of stdin.
func ReadFile(ctx context.Context, path string, stdin io.Reader) ([]byte, error) {
	data, err := userfile.ReadOrStdin(ctx, path, stdin, maxKeyFile)
	if err != nil && ctx.Err() == nil {
		return nil, ipc.WithHint(err, "name a file that holds one key with --in")
	}
	return data, err
}

// DecodeFile returns the key in a file.
func DecodeFile(ctx context.Context, file []byte, options ImportOptions) (Material, error) {
	if options.Algorithm != "" {
		key, err := decodeSecret(ctx, file, options)
		if variant, isSeed := mlDSAVariant(options.Algorithm); isSeed {
			key.Params = append(key.Params, wire.TagMLDSAVariant.Of(variant))
		}
		return key, err
	}
	if options.Format != "" {
		return Material{}, usage.Errorf("--format is for a symmetric key, and needs --algorithm aes, 3des or hmac")
	}
	parsed, err := keyformat.Parse(ctx, file, options.Passphrase)
	switch {
	case errors.Is(err, keyformat.ErrUnknown):
		return Material{}, ipc.WithHint(err, "for a symmetric key, add --algorithm aes, 3des or hmac; otherwise check that the file is whole")
	case err != nil:
		return Material{}, err
	case parsed.Private != nil:
		return fromPrivate(parsed)
	case parsed.Algorithm == "":
		return Material{}, ipc.WithHint(errors.New("the input is a symmetric key that does not name its algorithm"), "add --algorithm aes, 3des or hmac")
	}
	algorithm, err := symmetricAlgorithm(parsed.Algorithm)
	return secretKey(algorithm, parsed.Secret, ""), err
}

func fromPrivate(parsed keyformat.Key) (Material, error) {
	der, err := x509.MarshalPKCS8PrivateKey(parsed.Private)
	if err != nil {
		return Material{}, err
	}
	key := Material{Format: wire.FormatPKCS8, Data: der}
	switch parsed.Private.(type) {
	case *rsa.PrivateKey:
		key.Params = UsualParams(wire.AlgorithmRSA)
	case *ecdsa.PrivateKey:
		key.Params = UsualParams(wire.AlgorithmEC)
	case ed25519.PrivateKey:
		key.Params = curve25519Params(wire.PurposeSign)
	case *mldsa.PrivateKey:
		key.Params = UsualParams(wire.AlgorithmMLDSA)
	case *ecdh.PrivateKey:
		key.Params = curve25519Params(wire.PurposeAgreeKey)
	}
	if parsed.PSSOnly {
		key.Params = pssOnlyParams()
		key.Remark = "note: this is an RSA-PSS key, so it only signs with PSS, unless --purpose and --padding say otherwise"
	}
	return key, nil
}
