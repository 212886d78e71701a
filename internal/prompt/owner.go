package prompt

import (
	"bytes"
	"context"
	"fmt"

	"github.com/swtee/swtee/internal/input"
	"github.com/swtee/swtee/internal/usage"
	"github.com/swtee/swtee/internal/userfile"
)

// maxOwnerPassword is the size of the longest digest that a TPM may have.
const maxOwnerPassword = 64

// OwnerPassword asks for a TPM's owner password.
func (p Prompter) OwnerPassword(ctx context.Context) ([]byte, error) {
	password, err := p.Secret(ctx, "TPM's owner password")
	if err != nil {
		return nil, err
	}
	if err := checkOwnerPassword(password); err != nil {
		return nil, usage.Wrap(err)
	}
	return password, nil
}

// ReadOwnerPassword takes a TPM's owner password from a file, in place of asking.
func ReadOwnerPassword(path string) ([]byte, error) {
	data, err := userfile.Read(path, maxCredential)
	if err != nil {
		return nil, fmt.Errorf("reading the owner password: %w", err)
	}
	return parseOwnerPassword(data)
}

// parseOwnerPassword takes one line, however an editor saved it.
func parseOwnerPassword(data []byte) ([]byte, error) {
	password := bytes.TrimRight(input.Decode(data), "\r\n")
	return password, checkOwnerPassword(password)
}

func checkOwnerPassword(password []byte) error {
	if len(password) == 0 || len(password) > maxOwnerPassword || bytes.ContainsAny(password, "\x00\n") {
		return fmt.Errorf("the owner password must be one line of 1 to %d bytes, none of them zero", maxOwnerPassword)
	}
	return nil
}
