package rpmb

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
)

// An image is a header page, a ring of journal slots, and the home area that
// holds each block at its address. docs/contributing/formats.md gives the fields.
const (
	magic         = "swtee RPMB image"
	formatVersion = 1

	pageSize   = 4096
	headerSize = len(magic) + 8 + sha256.Size
	slots      = 16
	slotSize   = 5 * pageSize // two copies of the largest entry
	homeOffset = pageSize + slots*slotSize

	entryFields     = 96
	entryHeaderSize = entryFields + sha256.Size
)

func slotOffset(seq uint64) int64   { return pageSize + int64(seq%slots)*slotSize }
func blockOffset(address int) int64 { return homeOffset + int64(address)*BlockSize }

func encodeHeader(version, blocks uint32) []byte {
	b := binary.BigEndian.AppendUint32([]byte(magic), version)
	b = binary.BigEndian.AppendUint32(b, blocks)
	sum := sha256.Sum256(b)
	return append(b, sum[:]...)
}

func decodeHeader(b []byte) (blocks int, err error) {
	fields, ok := bytes.CutPrefix(b, []byte(magic))
	if !ok {
		return 0, fmt.Errorf("%w: it does not start with %q", ErrDamaged, magic)
	}
	version, size := binary.BigEndian.Uint32(fields), binary.BigEndian.Uint32(fields[4:])
	intact := bytes.Equal(b, encodeHeader(version, size))
	switch {
	case version > formatVersion && intact:
		return 0, fmt.Errorf("%w: version %d, and this build reads %d", ErrNewerFormat, version, formatVersion)
	case version > formatVersion:
		return 0, fmt.Errorf("%w (version %d), or else the %w", ErrNewerFormat, version, ErrDamaged)
	case !intact || version == 0 || size == 0 || size > MaxBlocks:
		return 0, fmt.Errorf("%w: its header is invalid", ErrDamaged)
	}
	return int(size), nil
}

// registers is what a device remembers besides its blocks.
type registers struct {
	counter uint32
	keyed   bool
	key     Key
}

func (r *registers) expired() bool { return r.counter == maxCounter }

// digest is the XOR of SHA-256(address | data) over the non-zero blocks. It
// detects accidents only: whoever can edit an image can read its key too.
type digest [sha256.Size]byte

// toggle adds a block to the digest, or takes it out again.
func (d *digest) toggle(address int, b *Block) {
	if *b == (Block{}) {
		return
	}
	var buf [2 + BlockSize]byte
	binary.BigEndian.PutUint16(buf[:], uint16(address))
	copy(buf[2:], b[:])
	for i, x := range sha256.Sum256(buf[:]) {
		d[i] ^= x
	}
}

// entry is one change in the journal, and the device's state after it.
type entry struct {
	seq uint64
	registers
	digest  digest
	address int
	data    []byte // whole blocks; none if only the registers change
}

func (e *entry) count() int         { return len(e.data) / BlockSize }
func (e *entry) block(i int) *Block { return (*Block)(e.data[i*BlockSize:]) }

// encode lays the entry out in buf as header, header, data, data. With one
// copy, a flipped bit in the newest entry would look like a torn write, and
// dropping that entry would undo a write that was acknowledged.
func (e *entry) encode(buf []byte) []byte {
	var h [entryHeaderSize]byte
	binary.BigEndian.PutUint64(h[0:], e.seq)
	binary.BigEndian.PutUint32(h[8:], e.counter)
	binary.BigEndian.PutUint16(h[12:], uint16(e.address))
	h[14] = byte(e.count())
	if e.keyed {
		h[15] = 1
	}
	copy(h[32:], e.key[:])
	copy(h[64:], e.digest[:])
	sum := entryChecksum(h[:], e.data)
	copy(h[entryFields:], sum[:])
	buf = append(append(buf[:0], h[:]...), h[:]...)
	return append(append(buf, e.data...), e.data...)
}

func entryChecksum(header, data []byte) (sum [sha256.Size]byte) {
	h := sha256.New()
	h.Write(header[:entryFields])
	h.Write(data)
	h.Sum(sum[:0])
	return sum
}

// decodeEntry returns copy 0 or 1 of a slot's entry, or nil if it is invalid.
func decodeEntry(slot []byte, which int) *entry {
	h := slot[which*entryHeaderSize:][:entryHeaderSize]
	if h[14] > MaxWriteBlocks {
		return nil
	}
	size := int(h[14]) * BlockSize
	data := slot[2*entryHeaderSize+which*size:][:size]
	if entryChecksum(h, data) != [sha256.Size]byte(h[entryFields:]) {
		return nil
	}
	return &entry{
		seq:       binary.BigEndian.Uint64(h),
		registers: registers{counter: binary.BigEndian.Uint32(h[8:]), keyed: h[15] != 0, key: Key(h[32:])},
		digest:    digest(h[64:]),
		address:   int(binary.BigEndian.Uint16(h[12:])),
		data:      bytes.Clone(data),
	}
}
