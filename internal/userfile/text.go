package userfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// Text returns a file as UTF-8 with LF line ends, however an editor or a shell saved
// it. Every text file that a person gives swtee comes through here. For a file in
// another encoding, it also returns what it could read, with the other bytes left out.
func Text(file []byte) (string, error) {
	order := byteOrder(file)
	if order == nil {
		order = unmarkedOrder(file)
	}
	if order != nil && len(file)%2 != 0 {
		return "", errors.New("it is UTF-16 that stops in the middle of a character")
	}
	// Files that were joined keep their marks. DOS ended a file with Ctrl-Z.
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(bytes.TrimSuffix(toUTF8(file, order), []byte{0x1A})))
	lines := strings.Split(text, "\n")
	var unreadable error
	for i, line := range lines {
		if unreadable == nil && (!utf8.ValidString(line) || strings.Contains(line, "\x00")) {
			unreadable = fmt.Errorf("line %d is neither UTF-8 nor UTF-16: save the file as UTF-8", i+1)
		}
		lines[i] = strings.TrimLeft(strings.ToValidUTF8(line, ""), "\uFEFF")
	}
	return strings.Join(lines, "\n"), unreadable
}

// unmarkedOrder knows UTF-16 by its first character, which in our files is ASCII.
func unmarkedOrder(file []byte) binary.ByteOrder {
	switch {
	case len(file) < 2:
		return nil
	case file[0] != 0 && file[1] == 0:
		return binary.LittleEndian
	case file[0] == 0 && file[1] != 0:
		return binary.BigEndian
	}
	return nil
}
