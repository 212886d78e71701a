package outfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/swtee/swtee/internal/userfile"
)

const (
	// maxSecretFile allows for notes beside the secret.
	maxSecretFile = 64 << 10
	maxKept       = 1000
)

// A Secret is a file that is to get a recovery key or a recovery token.
type Secret struct{ Path string }

// Earlier returns the text that the file has now, if any.
func (s Secret) Earlier() string {
	if info, err := os.Stat(s.Path); err != nil || !info.Mode().IsRegular() || isStdout(info) {
		return ""
	}
	data, _ := userfile.Read(s.Path, maxSecretFile) // what cannot be read is not known to have ended
	text, _ := userfile.Text(data)
	return text
}

// Write gives the file the secret. Unless that ends the earlier one, whatever the file
// holds is kept under another name.
func (s Secret) Write(secret string, endsEarlier bool) error {
	return replace(s.Path, Private, !endsEarlier, func(w io.Writer) error {
		_, err := fmt.Fprintln(w, secret)
		return err
	})
}

// holdsSecret reports whether a file has eight groups of four capitals or digits in a row,
// as a recovery key or a recovery token does.
func holdsSecret(path string) bool {
	words := strings.FieldsFunc(Secret{path}.Earlier(), func(r rune) bool { return r != '-' && !unicode.IsUpper(r) && !unicode.IsDigit(r) })
	for _, word := range words {
		if len(word) == 8*5-1 && strings.Count(word, "-") == 7 {
			return true
		}
	}
	return false
}

// keep gives a file a second name, with the first number that is free, and says so.
func keep(path string) error {
	for n := 1; n <= maxKept; n++ {
		kept := fmt.Sprint(path, ".", n)
		err := copyToNew(path, kept)
		if errors.Is(err, fs.ErrExist) {
			continue
		}
		if err != nil {
			return cannotWrite(kept, err)
		}
		fmt.Fprintf(os.Stderr, "what %q held may be a secret that still works, so it is kept as %q\n", path, kept)
		return nil
	}
	return cannotWrite(path, fmt.Errorf("%d earlier ones are kept beside it already", maxKept))
}

// copyToNew needs to copy only on a file system without links, such as a USB stick's.
func copyToNew(from, to string) error {
	from, err := filepath.EvalSymlinks(from)
	if err != nil {
		return err
	}
	if err := os.Link(from, to); err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	old, err := os.Open(from)
	if err != nil {
		return err
	}
	defer old.Close()
	file, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, Private)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, old)
	return errors.Join(err, file.Sync(), file.Close())
}
