package keys

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"unicode"

	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/ipc"
)

const (
	// Random bytes pass for text of this length once in 2^28 times, and for base64 once in 2^40.
	leastText = 20
	// maxCiphertextText is enough for the largest GCM text in hexadecimal, with spaces.
	maxCiphertextText = 4 * MaxGCM
)

// ciphertext returns the bytes of an input that may be in base64 or hexadecimal. Unless
// --format says so, it decodes only text that mayBeRaw rules out as a ciphertext, by its size.
func (u *Use) ciphertext(r io.Reader, mayBeRaw func(size int) bool) (io.Reader, error) {
	input := bufio.NewReader(r)
	start, _ := input.Peek(512) // the next read has any error
	if _, isText := armor.Text(start[:len(start)&^1]); u.Choices.Format == "raw" || u.Choices.Format == "" && (!isText || len(start) < leastText) {
		return input, nil
	}
	file, err := io.ReadAll(io.LimitReader(input, maxCiphertextText+1))
	if err != nil {
		return nil, err
	}
	if len(file) > maxCiphertextText {
		return nil, ipc.WithHint(fmt.Errorf("the input is text of more than %d MiB", maxCiphertextText>>20), "decode it first, as `base64 -d` does, or give --format raw")
	}
	if u.Choices.Format != "" {
		data, err := decodeAs(u.Choices.Format, file)
		return bytes.NewReader(data), err
	}
	data, err := decodeCiphertext(file)
	switch {
	case mayBeRaw(len(file)):
		if err == nil && u.Note != nil {
			u.Note("warning: the input looks like base64 or hex, but is decrypted as it stands; --format base64 or hex decodes it, and --format raw says that this is meant")
		}
		return bytes.NewReader(file), nil
	case err != nil:
		return nil, ipc.WithHint(errors.New("the input is text, and neither base64 nor hexadecimal"), "the key was not used; give only the ciphertext, or --format raw if this is it")
	}
	return bytes.NewReader(data), nil
}

// decodeCiphertext also takes what `key encrypt --json` prints, and a nonce that an app
// has joined to the rest with a colon or a dot.
func decodeCiphertext(file []byte) ([]byte, error) {
	data, err := armor.DecodeField(file, "output")
	text, _ := armor.Text(file)
	parts := bytes.FieldsFunc([]byte(text), func(r rune) bool { return r == ':' || r == '.' })
	if err == nil || len(parts) < 2 || len(parts) > 3 {
		return data, err
	}
	data = nil
	for _, part := range parts {
		decoded, partErr := armor.Decode(bytes.TrimFunc(part, unicode.IsSpace), nil)
		if partErr != nil {
			return nil, cmp.Or(err, partErr)
		}
		data = append(data, decoded...)
	}
	return data, nil
}
