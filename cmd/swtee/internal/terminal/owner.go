package terminal

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/internal/userfile"
)

// maxOwnerPassword is the size of the longest digest that a TPM may have.
const maxOwnerPassword = 64

// OwnerPassword asks for a TPM's owner password, and returns what the answer may mean.
func (p Prompter) OwnerPassword(ctx context.Context) ([][]byte, error) {
	typed, err := p.Secret(ctx, "TPM's owner password")
	if err != nil {
		return nil, err
	}
	readings, err := parseOwnerPassword(typed)
	if err != nil {
		return nil, usage.Wrap(err)
	}
	return readings, nil
}

// ReadOwnerPassword takes a TPM's owner password from a file, in place of asking.
func ReadOwnerPassword(path string) ([][]byte, error) {
	data, err := userfile.Read(path, maxCredential)
	if err != nil {
		return nil, fmt.Errorf("reading the owner password: %w", err)
	}
	return parseOwnerPassword(data)
}

// parseOwnerPassword returns each password that data may stand for, the likeliest
// first: its one line, however an editor saved it, after tpm2-tools' hex: or str:
// and then as it is; and its exact bytes, as tpm2-tools' file: takes them.
func parseOwnerPassword(data []byte) (readings [][]byte, _ error) {
	add := func(password []byte) {
		known := slices.ContainsFunc(readings, func(other []byte) bool { return bytes.Equal(other, password) })
		if len(password) > 0 && len(password) <= maxOwnerPassword && !known {
			readings = append(readings, password)
		}
	}
	line := bytes.TrimRight(userfile.UTF8(data), "\r\n")
	if digits, ok := bytes.CutPrefix(line, []byte("hex:")); ok {
		if raw, err := hex.AppendDecode(nil, bytes.TrimPrefix(bytes.TrimSpace(digits), []byte("0x"))); err == nil {
			add(raw)
		}
	}
	if text, ok := bytes.CutPrefix(line, []byte("str:")); ok {
		add(text)
	}
	if len(line) > 0 && !isSeveralLinesOfText(line) {
		add(line)
		add(data)
	}
	if len(readings) == 0 {
		return nil, fmt.Errorf("the owner password must be one line of 1 to %d bytes, that many exact bytes, or hex: and their digits", maxOwnerPassword)
	}
	return readings, nil
}

// isSeveralLinesOfText tells a file that was named by mistake from random bytes.
func isSeveralLinesOfText(data []byte) bool {
	isBinary := func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }
	return bytes.Contains(data, []byte("\n")) && utf8.Valid(data) && !bytes.ContainsFunc(data, isBinary)
}
