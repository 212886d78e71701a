package ipc

import (
	"encoding/binary"
	"math"
)

// A CBOR item starts with a head (RFC 8949, section 3): a major type in three bits,
// and a number, which is the item's value or its length.
const (
	majorUnsigned = 0 << 5
	majorNegative = 1 << 5
	majorBytes    = 2 << 5
	majorText     = 3 << 5
	majorArray    = 4 << 5
	majorMask     = 7 << 5

	itemFalse = 0xF4
	itemTrue  = 0xF5
)

// The other five bits are a small number itself, or say in how many bytes it follows.
const (
	followsIn1 = 24 + iota
	followsIn2
	followsIn4
	followsIn8
)

func appendHead(out []byte, major byte, n uint64) []byte {
	switch {
	case n < followsIn1:
		return append(out, major|byte(n))
	case n <= math.MaxUint8:
		return append(out, major|followsIn1, byte(n))
	case n <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(out, major|followsIn2), uint16(n))
	case n <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(out, major|followsIn4), uint32(n))
	}
	return binary.BigEndian.AppendUint64(append(out, major|followsIn8), n)
}

// cutHead fails if data is cut short, or its head has no number.
func cutHead(data []byte) (major byte, n uint64, rest []byte, ok bool) {
	if len(data) == 0 {
		return 0, 0, nil, false
	}
	major, low, rest := data[0]&majorMask, data[0]&^majorMask, data[1:]
	if low < followsIn1 {
		return major, uint64(low), rest, true
	}
	size := 1 << (low - followsIn1)
	if low > followsIn8 || len(rest) < size {
		return 0, 0, nil, false
	}
	for _, b := range rest[:size] {
		n = n<<8 | uint64(b)
	}
	return major, n, rest[size:], true
}
