// Package armor gets the bytes out of a file as people have it: binary, PEM,
// base64 or hexadecimal, in whatever way an editor, a log or a JSON encoder left it.
package armor

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/swtee/swtee/internal/input"
	"github.com/swtee/swtee/internal/userfile"
)

// MaxSize is the size of the largest file.
const MaxSize = 1 << 20

// Read returns the content of a file, or for "-" that of stdin.
func Read(ctx context.Context, path string, stdin io.Reader) ([]byte, error) {
	if path != "-" {
		return userfile.Read(path, MaxSize)
	}
	data, err := io.ReadAll(io.LimitReader(input.WithContext(ctx, stdin), MaxSize+1))
	if len(data) > MaxSize {
		return nil, fmt.Errorf("the input is larger than %d bytes", MaxSize)
	}
	return data, err
}

// Text returns a file in UTF-8, if it is text.
func Text(file []byte) (text string, ok bool) {
	if len(file) >= 2 && file[0] != 0 && file[0] < utf8.RuneSelf && file[1] == 0 { // UTF-16 without its mark
		file = append([]byte{0xFF, 0xFE}, file...)
	}
	// Files that were joined keep their marks.
	text = strings.ReplaceAll(string(input.Decode(file)), "\uFEFF", "")
	binary := func(r rune) bool { return r == utf8.RuneError || unicode.IsControl(r) && !unicode.IsSpace(r) }
	return text, !strings.ContainsFunc(text, binary) || strings.Contains(text, beginMark) && !strings.Contains(text, "\x00")
}

// Decode returns all that a file holds, joined. Of PEM, it takes the blocks whose
// label wanted accepts.
func Decode(file []byte, wanted func(label string) bool) ([]byte, error) {
	text, ok := Text(file)
	if !ok {
		return file, nil
	}
	text = strings.NewReplacer(`\r`, "\n", `\n`, "\n", `\/`, "/", `\u003d`, "=", `\u002B`, "+").Replace(text) // as inside a JSON string
	if strings.TrimSpace(text) == "" {
		return nil, errors.New("it is empty")
	}
	if strings.Contains(text, beginMark) {
		return decodePEM(text, wanted)
	}
	if data, err := decodeHex(text); err == nil {
		return data, nil
	}
	data, err := decodeBase64(text)
	if err != nil {
		return nil, errors.New("it is text, but not PEM, base64 or hexadecimal")
	}
	return data, nil
}

const (
	beginMark = "-----BEGIN "
	endMark   = "-----END "
)

// decodePEM does not use encoding/pem, which passes over a block that is indented,
// on one line or damaged, without a word.
func decodePEM(text string, wanted func(string) bool) ([]byte, error) {
	var all bytes.Buffer
	var label string
	for i, block := range strings.Split(text, beginMark)[1:] {
		label, block, _ = strings.Cut(block, "-----")
		if !wanted(label) {
			continue
		}
		body, _, ended := strings.Cut(block, endMark)
		if !ended {
			return nil, fmt.Errorf("PEM block %d is cut short", i+1)
		}
		data, err := decodeBase64(body)
		if err != nil {
			return nil, fmt.Errorf("PEM block %d is not base64", i+1)
		}
		all.Write(data)
	}
	if all.Len() == 0 {
		return nil, fmt.Errorf("its PEM block is an empty one, or of another kind: %.40q", label)
	}
	return all.Bytes(), nil
}

// words splits text at what lists put between their items.
func words(text, more string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`[],"'`+more, r) })
}

func decodeHex(text string) ([]byte, error) {
	var digits strings.Builder
	for _, word := range words(strings.TrimPrefix(strings.TrimSpace(text), "h'"), ":") {
		digits.WriteString(strings.TrimPrefix(strings.ToLower(word), "0x"))
	}
	return hex.DecodeString(digits.String())
}

// decodeBase64 takes either alphabet, with or without padding, as one value that
// is wrapped or as several.
func decodeBase64(text string) (all []byte, _ error) {
	list := words(strings.NewReplacer("-", "+", "_", "/").Replace(text), "")
	var value strings.Builder
	for i, word := range list {
		value.WriteString(strings.TrimRight(word, "="))
		// A value without padding ends where a certificate starts, which is with MI.
		// After a whole group of four, it makes no difference.
		nextStarts := i+1 < len(list) && strings.HasPrefix(list[i+1], "MI") && value.Len()%4 != 0
		if i+1 < len(list) && !strings.HasSuffix(word, "=") && !nextStarts {
			continue
		}
		data, err := base64.RawStdEncoding.DecodeString(value.String())
		if err != nil {
			return nil, err
		}
		all = append(all, data...)
		value.Reset()
	}
	return all, nil
}
