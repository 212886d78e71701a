package rpmb

import (
	"fmt"
	"io"
	"slices"
)

// File holds an image; *os.File is one. Until Sync returns nil, a power cut
// may keep or lose each written byte, but must leave all other bytes alone.
type File interface {
	io.ReaderAt
	io.WriterAt
	Sync() error
}

// Info describes a device or an image. It never holds the key.
type Info struct {
	Version       int      `json:"version"` // of the image format
	Blocks        int      `json:"blocks"`
	BlocksInUse   int      `json:"blocks_in_use"` // those that are not all zero
	KeyProgrammed bool     `json:"key_programmed"`
	Counter       uint32   `json:"counter"`
	Expired       bool     `json:"expired"`
	Notes         []string `json:"notes,omitempty"` // faults that lost nothing; none when healthy
}

// chunkSize is how much of an image is read or written at a time.
const chunkSize = 16 * pageSize

// Format overwrites f with a blank device of 1 to [MaxBlocks] blocks. It writes
// every byte, so that the disk cannot run out of room for the image later.
// A power cut during Format leaves a damaged image: format a temporary file,
// then rename it.
func Format(f File, blocks int) error {
	if blocks < 1 || blocks > MaxBlocks {
		return fmt.Errorf("RPMB size is %d blocks, want 1 to %d", blocks, MaxBlocks)
	}
	if err := format(f, blocks); err != nil {
		return fmt.Errorf("format RPMB image: %w", err)
	}
	return nil
}

func format(f File, blocks int) error {
	chunk, size := make([]byte, chunkSize), blockOffset(blocks)
	// From the end, so that the file grows once and its header comes last.
	for offset := (size - 1) / chunkSize * chunkSize; offset >= 0; offset -= chunkSize {
		if offset == 0 {
			copy(chunk, encodeHeader(formatVersion, uint32(blocks)))
			copy(chunk[slotOffset(0):], new(entry).encode(nil))
		}
		if _, err := f.WriteAt(chunk[:min(chunkSize, size-offset)], offset); err != nil {
			return err
		}
	}
	return f.Sync()
}

// image is a partition in memory, as of its newest durable entry.
type image struct {
	size   int
	head   entry
	blocks map[int]*Block // the non-zero ones
	dirty  []int          // addresses whose contents may be in the journal alone
	notes  []string

	zero        Block
	spare, slot []byte // buffers for the next entry's data and encoding
}

func (m *image) info() Info {
	return Info{
		Version: formatVersion, Blocks: m.size, BlocksInUse: len(m.blocks),
		KeyProgrammed: m.head.keyed, Counter: m.head.counter, Expired: m.head.expired(),
		Notes: slices.Clone(m.notes),
	}
}

func (m *image) block(address int) *Block {
	if b := m.blocks[address]; b != nil {
		return b
	}
	return &m.zero
}

func (m *image) set(address int, b *Block) {
	if *b == (Block{}) {
		delete(m.blocks, address)
		return
	}
	if m.blocks[address] == nil {
		m.blocks[address] = new(Block)
	}
	*m.blocks[address] = *b
}

func (m *image) apply(e *entry) {
	m.head = *e
	for i := range e.count() {
		m.set(e.address+i, e.block(i))
		m.dirty = append(m.dirty, e.address+i)
	}
}

// commit makes the registers and the frames' data durable with one Sync. If it
// fails, memory is as it was and the next commit takes the same slot.
func (m *image) commit(f File, next registers, frames []Frame) error {
	e := entry{seq: m.head.seq + 1, registers: next, digest: m.head.digest, data: m.spare[:0]}
	for i := range frames {
		e.address = int(frames[0].Address)
		e.data = append(e.data, frames[i].Data[:]...)
		e.digest.toggle(e.address+i, m.block(e.address+i))
		e.digest.toggle(e.address+i, &frames[i].Data)
	}
	// Blocks go home twice in each lap of the ring, so they are durable there
	// before the Sync that reuses their slot. Only earlier entries' blocks go:
	// this entry could still be lost.
	checkpoint := e.seq%(slots/2) == 0
	if checkpoint {
		if err := m.writeHome(f); err != nil {
			return err
		}
	}
	if err := m.writeEntry(f, &e); err != nil {
		return err
	}
	if checkpoint {
		m.dirty = m.dirty[:0]
	}
	m.spare = m.head.data
	m.apply(&e)
	return nil
}

func (m *image) writeEntry(f File, e *entry) error {
	m.slot = e.encode(m.slot)
	if _, err := f.WriteAt(m.slot, slotOffset(e.seq)); err != nil {
		return err
	}
	return f.Sync()
}

func (m *image) writeHome(f File) error {
	slices.Sort(m.dirty)
	m.dirty = slices.Compact(m.dirty)
	for _, address := range m.dirty {
		if _, err := f.WriteAt(m.block(address)[:], blockOffset(address)); err != nil {
			return err
		}
	}
	return nil
}

// recover makes what load found durable. The newest entry goes first, under a
// Sync of its own: it may be down to one copy, or have been read from a cache
// that a killed process never synced, and home must not get ahead of it.
func (m *image) recover(f File) error {
	if err := m.writeEntry(f, &m.head); err != nil {
		return err
	}
	m.notes = nil
	if len(m.dirty) == 0 {
		return nil
	}
	if err := m.writeHome(f); err != nil {
		return err
	}
	m.dirty = m.dirty[:0]
	return f.Sync()
}
