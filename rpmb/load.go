package rpmb

import (
	"errors"
	"fmt"
	"io"
	"slices"
)

// Inspect checks an image as [Open] does and describes it, without writing.
// An image that a Device is writing meanwhile may look damaged.
func Inspect(r io.ReaderAt) (Info, error) {
	m, err := load(r)
	if err != nil {
		return Info{}, err
	}
	return m.info(), nil
}

// load replays the journal over the home area and checks the outcome.
func load(r io.ReaderAt) (*image, error) {
	buf := make([]byte, chunkSize)
	if err := readAt(r, buf[:headerSize], 0); err != nil {
		return nil, err
	}
	size, err := decodeHeader(buf[:headerSize])
	if err != nil {
		return nil, err
	}
	m := &image{size: size, blocks: make(map[int]*Block)}
	journal, err := m.readJournal(r, buf[:slotSize])
	if err != nil {
		return nil, err
	}
	if err := m.readHome(r, buf); err != nil {
		return nil, err
	}
	for _, e := range journal {
		m.apply(e)
	}
	var sum digest
	for address, b := range m.blocks {
		sum.toggle(address, b)
	}
	if sum != m.head.digest {
		return nil, fmt.Errorf("%w: its blocks do not match their digest", ErrDamaged)
	}
	return m, nil
}

// readJournal returns the unbroken run of entries that ends with the newest.
// An entry from before a gap could overwrite what the missing one put home.
func (m *image) readJournal(r io.ReaderAt, slot []byte) ([]*entry, error) {
	var (
		ring   [slots]*entry
		copies [slots]int
		newest *entry
	)
	for i := range uint64(slots) {
		if err := readAt(r, slot, slotOffset(i)); err != nil {
			return nil, err
		}
		ring[i], copies[i] = m.pickCopy(slot, i)
		if e := ring[i]; e != nil && (newest == nil || e.seq > newest.seq) {
			newest = e
		}
	}
	if newest == nil {
		return nil, fmt.Errorf("%w: its journal has no valid entry", ErrDamaged)
	}
	var run []*entry
	for seq := newest.seq; ring[seq%slots] != nil && ring[seq%slots].seq == seq; seq-- {
		run = append(run, ring[seq%slots])
		if copies[seq%slots] == 1 {
			m.notes = append(m.notes, fmt.Sprintf("journal entry %d survives in only one of its two copies", seq))
		}
	}
	slices.Reverse(run)
	return run, nil
}

// pickCopy returns a slot's newest valid entry, and in how many copies.
func (m *image) pickCopy(slot []byte, index uint64) (best *entry, copies int) {
	for which := range 2 {
		switch e := decodeEntry(slot, which); {
		case e == nil || e.seq%slots != index || e.address+e.count() > m.size:
		case best == nil || e.seq > best.seq:
			best, copies = e, 1
		case e.seq == best.seq:
			copies++
		}
	}
	return best, copies
}

func (m *image) readHome(r io.ReaderAt, buf []byte) error {
	for address := 0; address < m.size; {
		chunk := buf[:min(len(buf), (m.size-address)*BlockSize)]
		if err := readAt(r, chunk, blockOffset(address)); err != nil {
			return err
		}
		for ; len(chunk) > 0; chunk, address = chunk[BlockSize:], address+1 {
			if b := (*Block)(chunk); *b != (Block{}) {
				m.set(address, b)
			}
		}
	}
	return nil
}

func readAt(r io.ReaderAt, b []byte, offset int64) error {
	switch n, err := r.ReadAt(b, offset); {
	case n == len(b):
		return nil
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%w: it is cut short", ErrDamaged)
	default:
		return fmt.Errorf("read RPMB image: %w", err)
	}
}
