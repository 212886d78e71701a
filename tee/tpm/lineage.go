package tpm

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
)

// maxLineage is how many changes a binding remembers.
const maxLineage = 512

// A ChangeID names one change of a binding. Zero stands for the binding that a
// device was made with.
//
// Secure storage keeps the newest that it has seen, and refuses a binding that
// does not descend from that one. A serial number would not do: a copy of an old
// binding could be changed until its number was the higher.
type ChangeID uint64

func newChangeID() ChangeID {
	var raw [8]byte
	rand.Read(raw[:])
	return ChangeID(binary.BigEndian.Uint64(raw[:]) | 1)
}

// MarshalText implements [encoding.TextMarshaler].
func (id ChangeID) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%016x", uint64(id)), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (id *ChangeID) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 64)
	*id = ChangeID(n)
	return err
}

// Ancestry returns the changes that b descends from, and last of all its own.
func (b Binding) Ancestry() []ChangeID {
	if len(b.Lineage) >= maxLineage {
		return b.Lineage
	}
	return append([]ChangeID{0}, b.Lineage...)
}

// after returns b with one more change in its lineage.
func (b Binding) after(change ChangeID) Binding {
	forgotten := max(0, len(b.Lineage)+1-maxLineage)
	b.Lineage = append(slices.Clone(b.Lineage[forgotten:]), change)
	return b
}

// A Move lets one state of secure storage, and no other, take up a new anchor, or
// with an Index of zero go without. It is spent as soon as storage commits.
type Move struct {
	ID      ChangeID `json:"id"`
	Index   uint32   `json:"index"`   // of the new counter
	Value   uint64   `json:"value"`   // of the new counter
	Commits uint64   `json:"commits"` // that secure storage had made
	// From is where that storage stood, unless the recovery key made the move. Commits
	// alone would not do: anyone can make any number of them on a wiped copy.
	From *Position `json:"from,omitempty"`
}

// A Position is a counter and its value. The zero Position is that of no anchor.
type Position struct {
	Index uint32 `json:"index"`
	Value uint64 `json:"value"`
}
