package keys

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/internal/keyformat"
	"github.com/swtee/swtee/ipc"
)

// SecretFormats are the values of [ImportOptions].Format.
func SecretFormats() map[string]func(string) ([]byte, error) {
	return map[string]func(string) ([]byte, error){"raw": nil, "hex": armor.Hex, "base64": armor.Base64}
}

// SecretAlgorithms are the values of [ImportOptions].Algorithm.
func SecretAlgorithms() map[string]wire.Algorithm {
	return map[string]wire.Algorithm{
		"aes": wire.AlgorithmAES, "3des": wire.AlgorithmTripleDES, "hmac": wire.AlgorithmHMAC,
		"ml-dsa-65": wire.AlgorithmMLDSA, "ml-dsa-87": wire.AlgorithmMLDSA,
	}
}

func symmetricAlgorithm(name string) (wire.Algorithm, error) {
	return usage.Choose("algorithm", name, SecretAlgorithms())
}

func secretKey(algorithm wire.Algorithm, secret []byte, remark string) Material {
	return Material{UsualParams(algorithm), wire.FormatRaw, secret, remark}
}

// fits reports whether KeyMint takes a key of that many bytes.
func fits(algorithm wire.Algorithm, size int) bool {
	switch algorithm {
	case wire.AlgorithmAES:
		return size == 16 || size == 24 || size == 32
	case wire.AlgorithmTripleDES:
		return size == 24
	case wire.AlgorithmMLDSA:
		return size == 32
	default:
		return 8 <= size && size <= 128
	}
}

func decodeSecret(ctx context.Context, file []byte, options ImportOptions) (Material, error) {
	algorithm, err := symmetricAlgorithm(options.Algorithm)
	if err != nil {
		return Material{}, err
	}
	if options.Format != "" {
		secret, err := decodeAs(options.Format, file)
		return secretKey(algorithm, secret, ""), err
	}
	text, isText := armor.Text(file)
	if secret, format := guessFormat(text); isText && format != "" {
		return chooseReading(algorithm, file, secret, format, strings.HasSuffix(strings.TrimRight(text, " \t"), "\n")), nil
	}
	couldBeRaw := fits(algorithm, len(file))
	isJWK := isText && strings.Contains(text, `"kty"`)
	if isJWK || !couldBeRaw && len(file) > 0 {
		parsed, err := keyformat.Parse(ctx, file, options.Passphrase)
		switch {
		case errors.Is(err, keyformat.ErrUnknown): // KeyMint will refuse its size
		case err != nil:
			return Material{}, err
		case parsed.Private != nil && algorithm == wire.AlgorithmMLDSA:
			return fromPrivate(parsed)
		case parsed.Private != nil:
			return Material{}, ipc.WithHint(errors.New("the input is a private key, not a symmetric one"), "leave out --algorithm")
		default:
			return secretKey(algorithm, parsed.Secret, fmt.Sprintf("note: the input is a key file that holds %d bytes", len(parsed.Secret))), nil
		}
	}
	if isText && couldBeRaw && bytes.HasSuffix(file, []byte("\n")) {
		return secretKey(algorithm, file, fmt.Sprintf(
			"warning: the input is text, and all %d bytes are the key, its line ending too; --format raw says that this is meant", len(file))), nil
	}
	return secretKey(algorithm, file, ""), nil
}

func decodeAs(format string, file []byte) ([]byte, error) {
	decode, err := usage.Choose("format", format, SecretFormats())
	if err != nil || decode == nil {
		return file, err
	}
	text, isText := armor.Text(file)
	secret, err := decode(text)
	if err != nil || !isText { // the decoder's error would quote the key
		return nil, ipc.WithHint(fmt.Errorf("the input is not %s", strings.ToLower(format)),
			"--format takes raw, hex or base64; hex is an even number of digits")
	}
	return secret, nil
}

// guessFormat decodes text that is nothing but hexadecimal or base64, on one line or
// wrapped. It is stricter than --format, so that few passphrases pass for either.
func guessFormat(text string) (secret []byte, format string) {
	var joined string
	for line := range strings.Lines(text) {
		joined += strings.TrimSpace(line)
	}
	if joined == "" {
		return nil, ""
	}
	if secret, err := hex.DecodeString(strings.TrimPrefix(joined, "0x")); err == nil {
		return secret, "hex"
	}
	for _, alphabet := range []*base64.Encoding{base64.StdEncoding, base64.URLEncoding} {
		if secret, err := alphabet.Strict().DecodeString(joined); err == nil {
			return secret, "base64"
		}
		secret, err := alphabet.WithPadding(base64.NoPadding).Strict().DecodeString(joined)
		if err == nil && slices.Contains([]int{16, 20, 32, 64, 128}, len(secret)) {
			return secret, "base64"
		}
	}
	return nil, ""
}

// chooseReading decides between a file's own bytes and those that it spells.
func chooseReading(algorithm wire.Algorithm, raw, decoded []byte, format string, endsLine bool) Material {
	if fits(algorithm, len(raw)) && (!endsLine || !fits(algorithm, len(decoded))) {
		return secretKey(algorithm, raw, fmt.Sprintf(
			"warning: the input looks like %s, but its own %d bytes are taken for the key; --format %[1]s decodes it, and --format raw says that this is meant", format, len(raw)))
	}
	return secretKey(algorithm, decoded, fmt.Sprintf(
		"note: the input is %s, and was decoded to a key of %d bytes; --format raw takes the text itself", format, len(decoded)))
}
