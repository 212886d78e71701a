package cbortext

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/swtee/swtee/internal/userfile"
)

// maxMessage has room for the largest request, in hexadecimal.
const maxMessage = 8 << 20

// ReadMessage reads one message that a person wrote in diagnostic notation or in
// hexadecimal, or that is raw CBOR already, and returns it as CBOR. An operation's
// name by itself is a request without fields.
func ReadMessage(r io.Reader, names Names) ([]byte, error) {
	text, err := io.ReadAll(io.LimitReader(r, maxMessage+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxMessage {
		return nil, fmt.Errorf("the message is larger than %d bytes", maxMessage)
	}
	text = userfile.UTF8(text)
	if !utf8.Valid(text) { // raw CBOR: no array's first byte can start UTF-8
		return text, nil
	}
	text = bytes.TrimSpace(text)
	if raw, err := hex.AppendDecode(nil, text); err == nil && len(raw) > 0 {
		return raw, nil
	}
	if names != nil && len(text) > 0 && leadingName(string(text)) == string(text) {
		return encode("["+string(text)+", []]", names)
	}
	return encode(string(text), names)
}
