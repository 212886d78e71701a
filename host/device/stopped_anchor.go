package device

import (
	"context"
	"errors"
	"fmt"

	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee/tpm"
)

// An anchorPlan is what a rebind does to the anchor, and to which state of storage.
type anchorPlan struct {
	securestorage.Standing
	change boardwire.AnchorChange
	doubt  error // why this copy is not known to be the newest
}

// planAnchor refuses an old copy of the device, unless the recovery key is to change its anchor.
// If wanted is nil, the device is to keep what it has.
func planAnchor(ctx context.Context, m *machine, wanted *bool, recovering bool) (plan anchorPlan, _ error) {
	has := m.identity.Get().Anchor != nil
	asked := wanted != nil && (*wanted || has)
	if asked {
		if err := prepareAnchorChange(ctx, m, *wanted, recovering); err != nil {
			return plan, err
		}
	}
	plan.Standing, plan.doubt = checkNewest(ctx, m)
	overruled := recovering && plan.Whole && (asked || errors.Is(plan.doubt, tpm.ErrAnchorLost))
	switch {
	case plan.doubt != nil && !overruled:
		return plan, plan.doubt
	case asked && !*wanted:
		plan.change = boardwire.NoAnchor
	case asked && !has, plan.doubt != nil:
		plan.change = boardwire.NewAnchor
	}
	return plan, nil
}

func prepareAnchorChange(ctx context.Context, m *machine, wanted, recovering bool) error {
	id := m.identity.Get()
	if id.Phase == statedir.Making {
		return ipc.WithHint(errors.New("the device's set-up is not finished, and its next start chooses whether it has an anchor"),
			"start it with `swtee serve`, with or without `--anchor tpm`")
	}
	if wanted {
		if err := checkCanAnchor(id); err != nil {
			return err
		}
	}
	if recovering {
		return nil
	}
	// The change will name where storage stands, so that must be on record first.
	if _, err := checkNewest(ctx, m); err != nil {
		return err
	}
	return recordBinding(ctx, m)
}

// freeFormerAnchor frees the index only if no newer copy of the device can be following it.
func freeFormerAnchor(ctx context.Context, m *machine, keys *runningHwkey, before statedir.Identity, plan anchorPlan) {
	doubt := plan.doubt
	if plan.Newest {
		_, doubt = ipc.Call(ctx, keys.Client, boardwire.FreeAnchorRequest{Former: true})
	}
	if doubt != nil && !errors.Is(doubt, tpm.ErrAnchorLost) {
		m.config.Log.Warn("the former anchor stays in the TPM, since another copy of this device may still boot on it", "cause", doubt,
			"remedy", fmt.Sprintf("to end any such copy and free the index: tpm2_nvundefine %#x", before.Anchor.Index))
	}
}
