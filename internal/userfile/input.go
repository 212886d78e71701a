package userfile

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"unicode/utf16"
)

// MaxLine is the length of the longest line, in bytes before it is decoded.
const MaxLine = 4096

// ErrLongLine refuses a line of more than [MaxLine] bytes.
var ErrLongLine = errors.New("the line is too long")

// A Reader is text that a person wrote, in UTF-8 or, after a byte order mark, in
// UTF-16. It reads nothing ahead, so the next command of a script gets the next line.
type Reader struct {
	io.Reader
	utf16 binary.ByteOrder // nil for UTF-8
}

// Line reads up to LF or CRLF. Spaces are part of a credential; the byte order
// mark that some shells put before piped text is not.
func (in *Reader) Line() ([]byte, error) {
	raw := make([]byte, 0, MaxLine)
	for !in.endsLine(raw) {
		if len(raw) == MaxLine {
			return nil, ErrLongLine
		}
		_, err := io.ReadFull(in, raw[len(raw):len(raw)+1])
		if errors.Is(err, io.EOF) && len(raw) > 0 {
			break
		}
		if err != nil {
			return nil, err
		}
		raw = raw[:len(raw)+1]
		if len(raw) == 2 && in.utf16 == nil {
			in.utf16 = byteOrder(raw)
		}
	}
	text := bytes.TrimSuffix(toUTF8(raw, in.utf16), []byte("\n"))
	return bytes.TrimSuffix(text, []byte("\r")), nil
}

func (in *Reader) endsLine(raw []byte) bool {
	if in.utf16 == nil {
		return bytes.HasSuffix(raw, []byte("\n"))
	}
	return len(raw) > 0 && len(raw)%2 == 0 && in.utf16.Uint16(raw[len(raw)-2:]) == '\n'
}

// UTF8 returns a whole text in UTF-8, without its byte order mark.
func UTF8(text []byte) []byte { return toUTF8(text, byteOrder(text)) }

// byteOrder returns the order of text that starts with UTF-16's mark, or else nil.
func byteOrder(text []byte) binary.ByteOrder {
	switch {
	case bytes.HasPrefix(text, []byte{0xFF, 0xFE}):
		return binary.LittleEndian
	case bytes.HasPrefix(text, []byte{0xFE, 0xFF}):
		return binary.BigEndian
	}
	return nil
}

// toUTF8 decodes text if it has a byte order, and drops its mark.
func toUTF8(text []byte, order binary.ByteOrder) []byte {
	if order != nil && len(text)%2 == 0 {
		units := make([]uint16, len(text)/2)
		for i := range units {
			units[i] = order.Uint16(text[2*i:])
		}
		text = []byte(string(utf16.Decode(units)))
	}
	return bytes.TrimPrefix(text, []byte("\uFEFF"))
}

// Interruptible gives up on work that cannot be stopped, such as a read of standard
// input, when ctx ends. The process is then about to exit.
func Interruptible[T any](ctx context.Context, work func() (T, error)) (T, error) {
	var result, none T
	finished := make(chan error, 1)
	go func() {
		var err error
		result, err = work()
		finished <- err
	}()
	select {
	case err := <-finished:
		return result, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

const maxRead = 1 << 20

// WithContext returns a reader that gives up on a read of r when ctx ends.
func WithContext(ctx context.Context, r io.Reader) io.Reader {
	return contextReader{ctx, r, make([]byte, maxRead)}
}

type contextReader struct {
	ctx    context.Context
	reader io.Reader
	buffer []byte // a read may outlive its call, and so cannot use the caller's
}

func (r contextReader) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	data := r.buffer[:min(len(p), len(r.buffer))]
	n, err := Interruptible(r.ctx, func() (int, error) { return r.reader.Read(data) })
	return copy(p, data[:n]), err
}
