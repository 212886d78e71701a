package securestorage

import (
	"bytes"
	"context"
	"maps"
	"slices"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

const (
	// reserve is the number of blocks that new data may not take, so that a full
	// store can still delete files, replace them and count guesses.
	reserve = 32
	// lastReserve is the part of it that not even [Client.WriteReserved] may take.
	lastReserve = 16
)

// errQuota is [ErrFull] for an app that has used up its own share.
var errQuota = &ipc.Error{
	Kind: ErrFull.Kind, Cause: "the app's quota of secure storage is used up",
	Remedy: "delete some of its files, or raise `storage` under its [[app]] in the settings",
}

// A Usage is what one app keeps in secure storage.
type Usage struct {
	Owner ipc.UUID
	Files int
	Bytes int64 // whole RPMB blocks, and whole sectors of the host file
}

// bytes is what a file counts toward its app's quota.
func (f *file) bytes() int64 {
	switch f.form {
	case deleted, deletedPrefix:
		return 0
	case onHost:
		return int64(len(rpmb.Block{})) + sectorSize<<orderOf(f.locator().size)
	}
	return int64(f.blocks() * len(rpmb.Block{}))
}

func (s *Service) usage() map[ipc.UUID]Usage {
	usage := map[ipc.UUID]Usage{}
	for _, f := range s.files {
		u := usage[f.owner]
		usage[f.owner] = Usage{f.owner, u.Files + 1, u.Bytes + f.bytes()}
	}
	return usage
}

// checkQuota refuses changes that would grow an app's files beyond its quota.
func (s *Service) checkQuota(owner ipc.UUID, files []*file) error {
	quota := s.ownApps[owner]
	if quota == 0 {
		return nil
	}
	var growth int64
	for _, f := range files {
		growth += f.bytes()
		if old := s.files[f.path]; old != nil {
			growth -= old.bytes()
		}
	}
	if growth <= 0 {
		return nil
	}
	if used := s.usage()[owner].Bytes; used+growth > quota {
		return errQuota.With("it has %d of %d bytes, and needs %d more", used, quota, growth)
	}
	return nil
}

// checkRoom refuses changes that do not fit, or that grow the store until fewer
// than keep blocks are free.
func (s *Service) checkRoom(files []*file, keep int) error {
	needed, growth := 0, 0
	for _, f := range files {
		needed += f.blocks()
		if f.form < deleted {
			growth += f.blocks()
		}
		if old := s.files[f.path]; old != nil {
			growth -= old.blocks()
			if direct(files) {
				needed--
			}
		}
	}
	if free := s.freeBlocks(); needed > free || growth > 0 && free-growth < keep {
		return ErrFull.With("%d of its %d RPMB blocks are left for new data", max(0, free-reserve), s.super.Blocks)
	}
	return nil
}

// Usage lists the apps that have files, by UUID.
func (s *Service) Usage(ctx context.Context) ([]Usage, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.remount(ctx); err != nil {
		return nil, err
	}
	return slices.SortedFunc(maps.Values(s.usage()), func(a, b Usage) int { return bytes.Compare(a.Owner[:], b.Owner[:]) }), nil
}

// DeleteApp removes all of an app's files at once.
func (s *Service) DeleteApp(ctx context.Context, owner ipc.UUID) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.remount(ctx); err != nil {
		return err
	}
	_, err := s.deleteAll(ctx, owner, deleteAllRequest{})
	return err
}
