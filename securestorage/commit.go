package securestorage

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"slices"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

// prepare turns changes into entries, and puts tamper-detect content in place.
// Nothing refers to that content yet, so a failure here leaves no doubt. The
// store may grow until keep blocks are free.
func (s *Service) prepare(owner ipc.UUID, changes []change, keep int) (files []*file, err error) {
	for _, c := range changes {
		f := &file{entry: entry{path: path{owner, c.Name}}}
		switch {
		case c.Delete && s.files[f.path] == nil:
			continue
		case c.Delete:
			f.form = deleted
		case c.Class == TamperProof && len(c.Name)+len(c.Data) <= inlineRoom:
			f.form, f.body = inline, c.Data
		default:
			if err := s.seal(f, c); err != nil {
				s.releaseContent(files)
				return nil, err
			}
		}
		files = append(files, f)
	}
	if err := cmp.Or(s.checkQuota(owner, files), s.checkRoom(files, keep)); err != nil {
		s.releaseContent(files)
		return nil, err
	}
	return files, nil
}

func (s *Service) seal(f *file, c change) (err error) {
	var l locator
	_, _ = rand.Read(l.key[:]) // never fails
	sealed := newSealer(l.key).Seal(nil, nil, c.Data, nil)
	l.size = uint32(len(sealed))
	if c.Class == TamperProof {
		f.form, f.sealed = inChunks, sealed
	} else {
		f.form = onHost
		l.start, err = s.host.store(sealed)
	}
	f.body = l.bytes()
	return err
}

func (f *file) blocks() int { return 1 + (len(f.sealed)+chunkRoom-1)/chunkRoom }

// direct reports whether one write can be the whole commit.
func direct(files []*file) bool { return len(files) == 1 && files[0].form < deleted }

func (s *Service) freeBlocks() int { return len(s.free) + int(s.super.Blocks) - s.end }

// write puts files in RPMB, as the commit with that version. If it fails, the
// service must be mounted again.
func (s *Service) write(ctx context.Context, files []*file, next version) error {
	for _, f := range files {
		f.version, f.staged = next, !direct(files)
		if err := s.writeChunks(ctx, f); err != nil {
			return err
		}
		if old := s.files[f.path]; old != nil && !f.staged {
			f.block = old.block
		} else {
			f.block = s.allocate()
		}
		if err := s.writeCell(ctx, f.block, f.cell()); err != nil {
			return err
		}
	}
	if !direct(files) {
		super := s.super
		super.Committed = next
		if err := s.writeSuper(ctx, super); err != nil {
			return err
		}
	}
	s.latest = next
	return nil
}

// commit makes prepared files durable, and has the anchor follow.
func (s *Service) commit(ctx context.Context, files []*file) error {
	limited := ctx
	if s.anchored() {
		var cancel context.CancelFunc
		limited, cancel = withAnchorTimeout(ctx, anchorTimeout)
		defer cancel()
	}
	if err := s.reachAnchor(limited); err != nil {
		s.releaseContent(files)
		return ErrUnavailable.With("%v", err)
	}
	if err := s.write(ctx, files, s.latest+1); err != nil {
		return s.fail(err)
	}
	if err := s.anchorCommit(ctx, limited, files); err != nil {
		return s.fail(err)
	}
	s.retire(ctx, files)
	return nil
}

// commitUnanchored replaces one file under the latest version, so that the anchor
// stays where it is. For any other change it is commit.
func (s *Service) commitUnanchored(ctx context.Context, files []*file) error {
	if !s.anchored() || !direct(files) || s.files[files[0].path] == nil {
		return s.commit(ctx, files)
	}
	if err := s.write(ctx, files, s.latest); err != nil {
		return s.fail(err)
	}
	s.retire(ctx, files)
	return nil
}

// retire enters committed files in the index, and wipes what they replace.
func (s *Service) retire(ctx context.Context, files []*file) {
	dead := s.apply(files)
	s.releaseContent(dead)
	if direct(files) {
		return // the old entry was overwritten
	}
	blocks := make([]int, len(dead))
	for i, f := range dead {
		blocks[i] = f.block
	}
	if err := s.wipe(ctx, blocks); err != nil {
		_ = s.fail(err) // the commit stands, and the next mount finishes the wipe
	}
}

// writeChunks goes from the last chunk to the first, since each names the next.
func (s *Service) writeChunks(ctx context.Context, f *file) error {
	if f.form != inChunks {
		return nil
	}
	l := f.locator()
	for _, piece := range slices.Backward(slices.Collect(slices.Chunk(f.sealed, chunkRoom))) {
		c := cell{chunkCell}
		binary.BigEndian.PutUint16(c[1:], uint16(l.start))
		copy(c[3:], piece)
		block := s.allocate()
		if err := s.writeCell(ctx, block, c); err != nil {
			return err
		}
		l.start, f.chunks = uint32(block), append(f.chunks, block)
	}
	f.body = l.bytes()
	return nil
}

// allocate returns a block that must be written before the next is allocated,
// so that no blank block ever lies below a cell.
func (s *Service) allocate() (block int) {
	if last := len(s.free) - 1; last >= 0 {
		block, s.free = s.free[last], s.free[:last]
		return block
	}
	s.end++
	return s.end - 1
}

func (s *Service) writeCell(ctx context.Context, block int, c cell) error {
	return s.device.Write(ctx, block, rpmb.Block(s.sealer.Seal(nil, nil, c[:], place(block))))
}

func (s *Service) releaseContent(files []*file) {
	for _, f := range files {
		s.free = append(s.free, f.chunks...)
		if f.form == onHost {
			s.host.release(f.locator())
		}
	}
}

// wipe overwrites dead entries, in order, and frees their blocks.
func (s *Service) wipe(ctx context.Context, blocks []int) error {
	for _, block := range blocks {
		if err := s.writeCell(ctx, block, cell{freeCell}); err != nil {
			return err
		}
		s.free = append(s.free, block)
	}
	return nil
}
