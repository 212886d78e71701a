package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/tee/tpm"
)

// maxOwnerPassword is the size of the longest digest that a TPM may have.
const maxOwnerPassword = 64

// asOwner runs try, and if the TPM wants a password that there is someone to
// ask for, runs it again with that. A TPM does not count the first refusal.
func (c *cli) asOwner(ctx context.Context, config device.Config, try func(device.Config) error) error {
	err := try(config)
	if !errors.Is(err, tpm.ErrOwnerPassword) || config.OwnerPassword != nil || !interactive() {
		return err
	}
	if config.OwnerPassword, err = c.askOwnerPassword(ctx); err != nil {
		return err
	}
	return try(config)
}

func (c *cli) askOwnerPassword(ctx context.Context) ([]byte, error) {
	password, err := c.secret(ctx, "TPM's owner password")
	if err != nil {
		return nil, err
	}
	if err := checkOwnerPassword(password); err != nil {
		return nil, usageError{err}
	}
	return password, nil
}

func readOwnerPassword(path string) ([]byte, error) {
	data, err := readFile(path, maxCredential)
	if err != nil {
		return nil, fmt.Errorf("reading the owner password: %w", err)
	}
	return parseOwnerPassword(data)
}

// parseOwnerPassword takes one line, however an editor saved it.
func parseOwnerPassword(data []byte) ([]byte, error) {
	password := bytes.TrimRight(toUTF8(data, byteOrder(data)), "\r\n")
	return password, checkOwnerPassword(password)
}

func checkOwnerPassword(password []byte) error {
	if len(password) == 0 || len(password) > maxOwnerPassword || bytes.ContainsAny(password, "\x00\n") {
		return fmt.Errorf("the owner password must be one line of 1 to %d bytes, none of them zero", maxOwnerPassword)
	}
	return nil
}
