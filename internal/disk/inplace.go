package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"slices"
)

// copySize is one sector, so that a torn write harms only the copy that it is to.
const copySize = 512

// SaveInPlace is [Save] for a small value that must change even when the disk is
// full. Only making the file takes space. It holds two copies, which are
// overwritten in turn, so a power cut leaves the old value or the new.
func SaveInPlace(fsys FS, name string, version int, value any) error {
	sealed, err := seal(name, version, value)
	if err != nil {
		return err
	}
	sector := append(binary.BigEndian.AppendUint16(nil, uint16(len(sealed))), sealed...)
	if len(sector) > copySize {
		return fmt.Errorf("%s would have %d bytes, and the limit is %d", name, len(sector), copySize)
	}
	sector = append(sector, make([]byte, copySize-len(sector))...)

	old, err := ReadFile(fsys, name)
	if errors.Is(err, fs.ErrNotExist) || err == nil && len(old) != 2*copySize {
		return WriteFile(fsys, name, slices.Concat(sector, sector))
	}
	if err != nil {
		return err
	}
	// The copy that a reader would believe is overwritten last.
	order := []int64{copySize, 0}
	if soundCopy(name, old[:copySize]) == nil {
		order = []int64{0, copySize}
	}
	file, err := fsys.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	for _, offset := range order {
		if bytes.Equal(old[offset:][:copySize], sector) {
			continue
		}
		if _, err := file.WriteAt(sector, offset); err != nil {
			return err
		}
		if err := file.Sync(); err != nil {
			return err
		}
	}
	return nil
}

// LoadInPlace is the inverse of [SaveInPlace], with the errors of [Load].
func LoadInPlace(fsys FS, name string, version int, into any) error {
	data, err := ReadFile(fsys, name)
	if err != nil {
		return err
	}
	for sector := range slices.Chunk(data, copySize) {
		if sealed := soundCopy(name, sector); sealed != nil {
			return unseal(name, sealed, version, into)
		}
	}
	return ErrDamaged.With("%s fails its checksum", name)
}

// soundCopy returns what a sector holds, or nil if that fails its checksum.
func soundCopy(name string, sector []byte) []byte {
	if len(sector) != copySize {
		return nil
	}
	size := int(binary.BigEndian.Uint16(sector))
	if size > copySize-2 || !sound(name, sector[2:][:size]) {
		return nil
	}
	return sector[2:][:size]
}
