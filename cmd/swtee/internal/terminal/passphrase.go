package terminal

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
)

// Passphrase returns that of an encrypted key: the first line of the file at path, if
// that is given, and otherwise the answer to a question. If the key has used up
// standard input, the question goes to the terminal itself.
func (p Prompter) Passphrase(ctx context.Context, path string, inputSpent bool) ([]byte, error) {
	if path != "" {
		return readPassphrase(ctx, path, p.In)
	}
	nobody := ipc.WithHint(errors.New("the private key is encrypted, and no passphrase came"),
		"give it with --passphrase-file, or run the command on a terminal")
	if inputSpent && !p.Interactive() {
		terminal, err := os.Open("/dev/tty")
		if err != nil {
			return nil, nobody
		}
		defer terminal.Close()
		p.In, p.File = &userfile.Reader{Reader: terminal}, terminal
	}
	passphrase, err := p.Secret(ctx, "key's passphrase")
	if errors.Is(err, errInputEnded) {
		return nil, nobody
	}
	return passphrase, err
}

func readPassphrase(ctx context.Context, path string, stdin io.Reader) ([]byte, error) {
	file, err := userfile.ReadOrStdin(ctx, path, stdin, userfile.MaxLine)
	if err != nil {
		return nil, fmt.Errorf("reading the passphrase: %w", err)
	}
	if text, err := userfile.Text(file); err == nil { // in another code page, the bytes are what openssl took
		clear(file)
		file = []byte(text)
	}
	line, _, _ := bytes.Cut(file, []byte("\n"))
	return bytes.TrimSuffix(line, []byte("\r")), nil
}
