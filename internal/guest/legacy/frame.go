// Package legacy is the wire of Cuttlefish's C++ HALs: its framing, and
// Gatekeeper's messages on it. There is no second Gatekeeper here. [Answer]
// translates a legacy request for one that speaks CBOR, and [Client.Dialer] translates
// the other way.
//
// All integers are little-endian.
package legacy

import (
	"encoding/binary"
	"io"
)

// replyBit marks the command of a reply.
const replyBit = 1 << 31

// ReadHeader reads the start of a frame: its command, and the size of its payload.
func ReadHeader(r io.Reader) (command, size uint32, _ error) {
	var header [8]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return 0, 0, err
	}
	return binary.LittleEndian.Uint32(header[:]), binary.LittleEndian.Uint32(header[4:]), nil
}

// Request frames a request.
func Request(command uint32, payload []byte) []byte {
	return appendBlob(binary.LittleEndian.AppendUint32(nil, command), payload)
}

// Reply frames the reply to a command.
func Reply(command uint32, payload []byte) []byte { return Request(command|replyBit, payload) }
