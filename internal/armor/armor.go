// Package armor gets the bytes out of a file as people have it: binary, PEM,
// base64 or hexadecimal, in whatever way an editor, a log or a JSON encoder left it.
package armor

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode"

	"github.com/swtee/swtee/internal/userfile"
)

// MaxSize is the size of the largest file.
const MaxSize = 1 << 20

// Read returns the content of a file, or for "-" that of stdin.
func Read(ctx context.Context, path string, stdin io.Reader) ([]byte, error) {
	return userfile.ReadOrStdin(ctx, path, stdin, MaxSize)
}

// Text returns a file in UTF-8, if it is text.
func Text(file []byte) (text string, ok bool) {
	text, err := userfile.Text(file)
	if strings.Contains(text, beginMark) && !strings.Contains(text, "\x00") { // the words around PEM may be in any code page
		return text, true
	}
	return text, err == nil && !strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) })
}

// Decode returns all that a file holds, joined. Of PEM, it takes the blocks whose
// label wanted accepts; nil accepts none.
func Decode(file []byte, wanted func(label string) bool) ([]byte, error) {
	text, ok := Text(file)
	if !ok {
		return file, nil
	}
	text = unquote(text)
	if strings.TrimSpace(text) == "" {
		return nil, errors.New("it is empty")
	}
	if strings.Contains(text, beginMark) {
		return decodePEM(text, wanted)
	}
	if data, err := Hex(text); err == nil {
		return data, nil
	}
	data, err := Base64(text)
	if err != nil {
		return nil, errors.New("it is text, but not PEM, base64 or hexadecimal")
	}
	return data, nil
}

func decodePEM(text string, wanted func(string) bool) ([]byte, error) {
	var all bytes.Buffer
	var label string
	for _, block := range Blocks(text) {
		label = block.Label
		if wanted == nil || !wanted(label) {
			continue
		}
		if block.Err != nil {
			return nil, block.Err
		}
		all.Write(block.Data)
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

// Hex takes digits in either case, with or without 0x, colons and spaces.
func Hex(text string) ([]byte, error) {
	var digits strings.Builder
	for _, word := range words(strings.TrimPrefix(strings.TrimSpace(text), "h'"), ":") {
		digits.WriteString(strings.TrimPrefix(strings.ToLower(word), "0x"))
	}
	if rest := strings.TrimLeft(digits.String(), "0123456789abcdef"); rest != "" { // the library would name one byte of it
		return nil, fmt.Errorf("%#U is not a hexadecimal digit", []rune(rest)[0])
	}
	return hex.DecodeString(digits.String())
}

// Base64 takes either alphabet, with or without padding, as one value that
// is wrapped or as several.
func Base64(text string) (all []byte, _ error) {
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

// Value returns what follows the name in a line of a shell or of YAML, such as KEY=… or
// "key: …", and otherwise the whole text.
func Value(text string) string {
	name := regexp.MustCompile(`^\s*(export\s+)?[A-Za-z_][\w.-]{2,}(=|:\s+([|>]-?\s)?)`).FindString(text)
	if value := text[len(name):]; strings.Trim(value, "= \t\n") != "" { // or that was base64's padding
		return value
	}
	return text
}

// DecodeField is [Decode] for a file that has no PEM form, and may be what a command
// printed with --json, of which it takes the named field.
func DecodeField(file []byte, name string) ([]byte, error) {
	text, ok := Text(file)
	if !ok {
		return file, nil
	}
	var fields map[string]json.RawMessage
	if json.Unmarshal([]byte(text), &fields) != nil {
		return Decode([]byte(Value(text)), nil)
	}
	if fields[name] == nil {
		return nil, fmt.Errorf("it is JSON without the field %q", name)
	}
	return Decode(fields[name], nil)
}
