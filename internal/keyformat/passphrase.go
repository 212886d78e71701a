package keyformat

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"time"

	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
)

// The limits on the work that an encrypted file can ask for. They are checked before
// the passphrase is asked for. The deadline is for counts that are themselves encrypted.
const (
	maxIterations   = 10_000_000 // of all of a file's hash functions together
	maxScryptMemory = 256 << 20  // over all of its passes
	maxBcryptRounds = 1024
	deadline        = time.Minute
)

// The refusals of an encrypted file.
var (
	ErrEncrypted       = &ipc.Error{Kind: "keyformat.encrypted", Cause: "the private key is encrypted", Remedy: "`openssl pkey -in FILE` writes a plain copy"}
	ErrWrongPassphrase = &ipc.Error{
		Kind: "keyformat.passphrase", Cause: "the passphrase is wrong, or the encrypted key is damaged",
		Remedy: "try again; of a file, the first line counts, with any spaces in it",
	}
	errTooMuchWork = &ipc.Error{
		Kind: "keyformat.work", Cause: "the file asks for too much work to decrypt it",
		Remedy: "if you trust it, write a copy with less: `openssl pkey -in FILE`, or `ssh-keygen -p -a 16 -f FILE`",
	}
)

// decrypt asks for the passphrase, and gives open until the deadline.
func decrypt(ctx context.Context, ask Passphrase, open func(passphrase []byte) (Key, error)) (Key, error) {
	if ask == nil {
		return Key{}, ErrEncrypted
	}
	passphrase, err := ask()
	if err != nil {
		return Key{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, deadline)
	defer cancel()
	key, err := userfile.Interruptible(ctx, func() (Key, error) {
		defer clear(passphrase)
		return open(passphrase)
	})
	if errors.Is(err, context.DeadlineExceeded) {
		return Key{}, errTooMuchWork.With("it took more than %v", deadline)
	}
	return key, err
}

// parseDecrypted blames the passphrase for noise, which has good padding now and then.
func parseDecrypted(der []byte) (Key, error) {
	key, err := parsePlain(der)
	if errors.Is(err, ErrUnknown) {
		return Key{}, ErrWrongPassphrase
	}
	return key, err
}

func unknownEncryption(name string) error {
	return ipc.WithHint(fmt.Errorf("the key is encrypted in a way that swtee does not read (%.64s)", name),
		"`openssl pkey -provider default -provider legacy -in FILE` writes a plain copy")
}

// decryptTraditional opens a PEM block that has a DEK-Info header.
func decryptTraditional(ctx context.Context, block armor.Block, ask Passphrase) (Key, error) {
	return decrypt(ctx, ask, func(passphrase []byte) (Key, error) {
		sealed := &pem.Block{Headers: map[string]string{"DEK-Info": block.DEKInfo}, Bytes: block.Data}
		der, err := x509.DecryptPEMBlock(sealed, passphrase) //nolint:staticcheck // the format is weak, but people have such files
		if errors.Is(err, x509.IncorrectPasswordError) {
			return Key{}, ErrWrongPassphrase
		}
		if err != nil {
			return Key{}, unknownEncryption(block.DEKInfo)
		}
		return parseDecrypted(der)
	})
}
