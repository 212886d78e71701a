package securestorage

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

// The map of the partition. Cells fill it from the bottom, so the first blank
// block ends the search for them.
const (
	scratchBlock = 0 // takes the writes that settle the counter
	superBlock   = 1
	firstCell    = 2
)

const (
	sealOverhead = 12 + 16 // nonce and tag
	cellSize     = rpmb.BlockSize - sealOverhead
	entryHeader  = 1 + 8 + 16 + 1 + 1 + 1
	// inlineRoom is what an entry has for its name and content together.
	inlineRoom = cellSize - entryHeader
	chunkRoom  = cellSize - 1 - 2
)

// A cell is the plaintext of one block. Its first byte is its kind.
type cell [cellSize]byte

const (
	freeCell  = iota
	chunkCell // the next chunk's block, then part of a large tamper-proof file
	// An entry that is its own commit: the one write that changes one file.
	directCell
	// An entry that counts only once the superblock has reached its version.
	stagedCell
)

// A form says what an entry's body is.
type form uint8

const (
	inline        form = iota // the content
	inChunks                  // a locator: the content is in chunk cells
	onHost                    // a locator: the content is in the host file
	deleted                   // nothing: earlier files of this name are gone
	deletedPrefix             // nothing: earlier files that start with this name are gone
)

type path struct {
	owner ipc.UUID
	name  string
}

// An entry describes one version of one file.
type entry struct {
	staged  bool
	version version
	path
	form form
	body []byte
}

func (e entry) cell() (c cell) {
	kind := byte(directCell)
	if e.staged {
		kind = stagedCell
	}
	b := binary.BigEndian.AppendUint64(append(c[:0], kind), uint64(e.version))
	b = append(append(b, e.owner[:]...), byte(e.form), byte(len(e.name)), byte(len(e.body)))
	_ = append(append(b, e.name...), e.body...)
	return c
}

func (c *cell) entry() (entry, error) {
	e := entry{staged: c[0] == stagedCell, version: version(binary.BigEndian.Uint64(c[1:])), form: form(c[25])}
	nameSize, bodySize := int(c[26]), int(c[27])
	located := e.form == inChunks || e.form == onHost
	if c[0] > stagedCell || e.form > deletedPrefix || nameSize+bodySize > inlineRoom || located && bodySize != locatorSize {
		return entry{}, errors.New("malformed entry")
	}
	e.path = path{ipc.UUID(c[9:25]), string(c[entryHeader:][:nameSize])}
	e.body = append([]byte{}, c[entryHeader+nameSize:][:bodySize]...)
	return e, nil
}

// A locator finds content that is too large for its entry. The content has a
// key of its own, so overwriting the entry destroys it wherever it lies, and no
// older content can pass for it.
type locator struct {
	key   [32]byte
	start uint32 // a block, or a sector of the host file
	size  uint32 // of the sealed content
}

const locatorSize = 32 + 4 + 4

func (l locator) bytes() []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(l.key[:], l.start), l.size)
}

func (e entry) locator() locator {
	return locator{[32]byte(e.body), binary.BigEndian.Uint32(e.body[32:]), binary.BigEndian.Uint32(e.body[36:])}
}

// newSealer returns AES-256-GCM with a random nonce before each ciphertext.
func newSealer(key [32]byte) cipher.AEAD {
	block, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // the key size is fixed
	}
	sealer, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		panic(err)
	}
	return sealer
}

// place is the associated data that ties a block to its address.
func place(address int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(address)) }

// blank reports whether a block is as the factory left it.
func blank(block rpmb.Block) bool {
	for _, b := range block {
		if b != block[0] {
			return false
		}
	}
	return block[0] == 0x00 || block[0] == 0xFF
}
