package securestorage

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"strings"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

const scanBatch = 16

// A file is an entry and the blocks that it occupies.
type file struct {
	entry
	block  int
	chunks []int
	sealed []byte // the content of the chunks
}

// mount forgets everything and reads it again from RPMB. That is the only way
// back from a failed write, whose outcome nobody on this side can know.
func (s *Service) mount(ctx context.Context) error {
	settled := s.device.Settle(ctx, scratchBlock)
	if settled != nil && !errors.Is(settled, rpmb.ErrExpired) {
		return settled
	}
	litter, err := s.load(ctx)
	if err != nil {
		return err
	}
	if err := s.checkAnchor(ctx); err != nil {
		return err
	}
	if settled != nil { // worn out: what is there can still be read
		s.fault, s.behind = rpmb.ErrExpired, false
		return nil
	}
	if err := s.wipe(ctx, litter); err != nil {
		return err
	}
	s.fault, s.behind = nil, true
	return nil
}

// load rebuilds the index. It returns the blocks that an interrupted commit
// left behind, in the order in which they can safely be wiped.
func (s *Service) load(ctx context.Context) (litter []int, err error) {
	if s.super, err = s.readSuper(ctx); err != nil {
		return nil, err
	}
	if s.super.Blocks == 0 {
		return nil, ErrDamaged.With("the RPMB superblock is blank")
	}
	cells, err := s.scan(ctx)
	if err != nil {
		return nil, err
	}
	var entries []*file
	for block := firstCell; block < len(cells); block++ {
		if kind := cells[block][0]; kind != freeCell && kind != chunkCell {
			e, err := cells[block].entry()
			if err != nil {
				return nil, ErrDamaged.With("RPMB block %d: %v", block, err)
			}
			entries = append(entries, &file{entry: e, block: block})
		}
	}
	litter = s.replay(entries)
	if err := s.checkLineage(); err != nil {
		return nil, err
	}
	return litter, s.account(cells, litter)
}

// scan returns the cells by block number, up to the first blank block.
func (s *Service) scan(ctx context.Context) ([]cell, error) {
	cells := make([]cell, firstCell)
	for len(cells) < int(s.super.Blocks) {
		blocks, err := s.device.Read(ctx, len(cells), min(scanBatch, int(s.super.Blocks)-len(cells)))
		if err != nil {
			return nil, err
		}
		for _, block := range blocks {
			if blank(block) {
				return cells, nil
			}
			plain, err := s.sealer.Open(nil, nil, block[:], place(len(cells)))
			if err != nil {
				return nil, ErrDamaged.With("RPMB block %d does not decrypt", len(cells))
			}
			cells = append(cells, cell(plain))
		}
	}
	return cells, nil
}

// replay builds the index from the entries that count.
func (s *Service) replay(entries []*file) (litter []int) {
	s.files, s.latest = make(map[path]*file, len(entries)), s.super.Committed
	var committed []*file
	for _, f := range entries {
		if f.version < s.super.Floor || f.staged && f.version > s.super.Committed {
			litter = append(litter, f.block)
		} else {
			committed = append(committed, f)
			s.latest = max(s.latest, f.version)
		}
	}
	slices.SortFunc(committed, func(a, b *file) int { return cmp.Compare(a.version, b.version) })
	for _, f := range s.apply(committed) {
		litter = append(litter, f.block)
	}
	return litter
}

// apply enters committed entries in the index, and returns those that are now
// dead. A deletion comes after what it deleted: wiped in the other order, a
// power cut would bring the file back.
func (s *Service) apply(entries []*file) (dead []*file) {
	for _, f := range entries {
		if f.form == deletedPrefix {
			for _, victim := range s.under(f.owner, f.name) {
				dead = append(dead, victim)
				delete(s.files, victim.path)
			}
		} else if old := s.files[f.path]; old != nil {
			dead = append(dead, old)
			delete(s.files, f.path)
		}
		if f.form == deleted || f.form == deletedPrefix {
			dead = append(dead, f)
		} else {
			s.files[f.path] = f
		}
	}
	return dead
}

func (s *Service) under(owner ipc.UUID, prefix string) (files []*file) {
	for p, f := range s.files {
		if p.owner == owner && strings.HasPrefix(p.name, prefix) {
			files = append(files, f)
		}
	}
	return files
}

// account gathers each file's chunks, and frees what nothing refers to.
func (s *Service) account(cells []cell, litter []int) error {
	taken := make([]bool, len(cells))
	for _, block := range litter {
		taken[block] = true
	}
	for _, f := range s.files {
		taken[f.block] = true
		if f.form != inChunks {
			continue
		}
		l := f.locator()
		for next := int(l.start); len(f.sealed) < int(l.size); next = int(binary.BigEndian.Uint16(cells[next][1:])) {
			if next >= len(cells) || taken[next] || cells[next][0] != chunkCell {
				return ErrDamaged.With("a part of %s is missing from RPMB", f.name)
			}
			taken[next], f.chunks = true, append(f.chunks, next)
			f.sealed = append(f.sealed, cells[next][3:][:min(chunkRoom, int(l.size)-len(f.sealed))]...)
		}
	}
	s.gatherHostSpace()
	s.end, s.free = len(cells), nil
	for block := len(cells) - 1; block >= firstCell; block-- {
		if !taken[block] {
			s.free = append(s.free, block)
		}
	}
	return nil
}

// gatherHostSpace frees all of the host file that no live file holds, in runs
// that are as long as can be.
func (s *Service) gatherHostSpace() {
	var live []locator
	for _, f := range s.files {
		if f.form == onHost {
			live = append(live, f.locator())
		}
	}
	s.host.reset(s.super.Blocks, live)
}

func (s *Service) checkFiles() error {
	if err := s.host.checkHeader(); err != nil {
		return err
	}
	for _, f := range s.files {
		if _, err := s.content(f); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) content(f *file) (content []byte, err error) {
	sealed := f.sealed
	switch f.form {
	case inline:
		return f.body, nil
	case onHost:
		if sealed, err = s.host.read(f.locator()); err != nil {
			return nil, err
		}
	}
	if content, err = newSealer(f.locator().key).Open(nil, nil, sealed, nil); err != nil {
		return nil, ErrDamaged.With("%s was altered or rolled back: %s of app %s does not decrypt", hostFileName, f.name, f.owner)
	}
	return content, nil
}
