package outfile

import (
	"bufio"
	"errors"
	"io"
	"unicode"

	"golang.org/x/term"

	"github.com/swtee/swtee/ipc"
)

// ErrBinary refuses output that a terminal would take for commands.
var ErrBinary = &ipc.Error{
	Kind: "userfile.binary", Cause: "the output is binary, and would go to a terminal",
	Remedy: "name a file with --out, pipe it to a command such as base64, or add --json",
}

// IsTerminal reports whether w is a terminal.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(interface{ Fd() uintptr })
	return ok && term.IsTerminal(int(file.Fd()))
}

// isText reports whether r is UTF-8 with no control characters but tabs and line ends.
func isText(r io.Reader) bool {
	runes := bufio.NewReader(r)
	for {
		char, size, err := runes.ReadRune()
		if err != nil {
			return errors.Is(err, io.EOF)
		}
		if char == unicode.ReplacementChar && size == 1 || unicode.IsControl(char) && char != '\t' && char != '\n' && char != '\r' {
			return false
		}
	}
}
