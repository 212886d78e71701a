package securestorage

import (
	"bytes"
	"context"
	"encoding/binary"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

// formatVersion covers the superblock, the cells and the host file.
const (
	formatVersion = 1
	superMagic    = "swtee-ss"
	superHeader   = len(superMagic) + 1
)

// The superblock commits transactions of several changes.
type superblock struct {
	Blocks    uint32
	Committed version // staged entries up to this version count
	Floor     version // entries below this version were erased by a factory reset
	// The anchor with this ID, if not zero, stands at AnchorBase plus the
	// latest version.
	AnchorID   uint32
	AnchorBase uint64
	// See Lineage. Storage from before these were kept has zeros here.
	Binding uint64
	Move    uint64
}

func (s *Service) writeSuper(ctx context.Context, super superblock) error {
	plain := make([]byte, cellSize-superHeader)
	if _, err := binary.Encode(plain, binary.BigEndian, super); err != nil {
		return err
	}
	header := append([]byte(superMagic), formatVersion)
	if err := s.device.Write(ctx, superBlock, rpmb.Block(s.sealer.Seal(header, nil, plain, place(superBlock)))); err != nil {
		return err
	}
	s.super = super
	return nil
}

// readSuper returns the zero superblock if none was ever written.
func (s *Service) readSuper(ctx context.Context) (super superblock, err error) {
	blocks, err := s.device.Read(ctx, superBlock, 1)
	if err != nil || blank(blocks[0]) {
		return super, err
	}
	block := blocks[0][:]
	if err := checkHeader("the RPMB superblock", block); err != nil {
		return super, err
	}
	plain, err := s.sealer.Open(nil, nil, block[superHeader:], place(superBlock))
	if err != nil {
		return super, ErrDamaged.With("the RPMB superblock does not decrypt")
	}
	_, err = binary.Decode(plain, binary.BigEndian, &super)
	return super, err
}

func checkHeader(what string, header []byte) error {
	switch found := header[len(superMagic)]; {
	case !bytes.HasPrefix(header, []byte(superMagic)) || found == 0:
		return ErrDamaged.With("%s has no valid header", what)
	case found > formatVersion:
		return ipc.ErrNewerFormat.With("%s is version %d, and this swtee reads %d", what, found, formatVersion)
	}
	return nil
}
