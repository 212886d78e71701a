package legacy

import "encoding/binary"

// appendBlob appends a 32-bit size and the bytes.
func appendBlob(b, blob []byte) []byte {
	return append(binary.LittleEndian.AppendUint32(b, uint32(len(blob))), blob...)
}

// fields takes a message apart. A field that is cut short reads as zero, and
// [fields.whole] then says so.
type fields struct {
	rest  []byte
	short bool
}

func (f *fields) take(size uint32) []byte {
	if uint64(size) > uint64(len(f.rest)) {
		f.rest, f.short = nil, true
		return nil
	}
	taken := f.rest[:size]
	f.rest = f.rest[size:]
	return taken
}

func (f *fields) uint32() uint32 {
	var number [4]byte
	copy(number[:], f.take(4))
	return binary.LittleEndian.Uint32(number[:])
}

func (f *fields) uint64() uint64 {
	var number [8]byte
	copy(number[:], f.take(8))
	return binary.LittleEndian.Uint64(number[:])
}

func (f *fields) blob() []byte { return f.take(f.uint32()) }

// whole reports whether the message had exactly the fields that were taken.
func (f *fields) whole() bool { return !f.short && len(f.rest) == 0 }
