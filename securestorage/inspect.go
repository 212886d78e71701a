package securestorage

import (
	"cmp"
	"context"
	"errors"

	"github.com/swtee/swtee/rpmb"
)

// A Standing is what [Inspect] finds.
type Standing struct {
	Commits uint64
	// Newest means that storage follows an anchor which no other copy has stepped.
	Newest bool
	// Whole means that nothing is wrong but, perhaps, the anchor.
	Whole bool
}

// Inspect returns the error that [Open] would, without changing a file or stepping
// the anchor. The Standing holds what was found before the error.
func Inspect(ctx context.Context, config Config) (Standing, error) {
	s := newService(config)
	// A recovery relies on the number of commits, which a held-back write would change.
	if len(s.lineage.Recovery) > 0 {
		if err := s.device.Settle(ctx, scratchBlock); err != nil && !errors.Is(err, rpmb.ErrExpired) {
			return Standing{}, err
		}
	}
	if _, err := s.load(ctx); err != nil {
		return Standing{}, err
	}
	anchorErr := s.checkAnchor(ctx)
	filesErr := s.checkFiles()
	standing := Standing{Commits: uint64(s.latest), Newest: s.anchored() && anchorErr == nil, Whole: filesErr == nil}
	if errors.Is(anchorErr, ErrRolledBack) {
		return standing, anchorErr
	}
	return standing, cmp.Or(filesErr, anchorErr)
}
