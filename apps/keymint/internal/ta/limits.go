package ta

import (
	"context"
	"slices"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

// maxCountedKeys is how many MAX_USES_PER_BOOT keys can be used in one boot.
const maxCountedKeys = 32

type useCount struct {
	Key  keyblob.KeyID
	Uses uint32
}

// countUse is remembered before begin returns, so a crash gives no use back.
func countUse(u use) error {
	allowed, _ := wire.TagMaxUsesPerBoot.Get(u.key.Params)
	return u.ta.changeBoot(func(boot *bootState) error {
		boot.Counts = slices.Clone(boot.Counts)
		i := slices.IndexFunc(boot.Counts, func(c useCount) bool { return c.Key == u.key.id })
		if i < 0 {
			i, boot.Counts = len(boot.Counts), append(boot.Counts, useCount{Key: u.key.id})
		}
		switch {
		case boot.Counts[i].Uses >= allowed:
			return wire.ErrKeyMaxOpsExceeded.With("the key allows %d uses in a boot", allowed)
		case len(boot.Counts) > maxCountedKeys:
			return wire.ErrTooManyOperations.With("the uses of %d keys are being counted already", maxCountedKeys)
		}
		boot.Counts[i].Uses++
		return nil
	})
}

// singleUse gives a key to the first operation that has something to show.
// Waiting for finish would let a cipher stream its output and then abort.
func singleUse(u use) error {
	vault, slot := &u.ta.vault, *u.key.slot
	u.operation.release = func(ctx context.Context) error { return vault.useUp(ctx, slot) }
	return nil
}

func bootloaderOnly(use) error {
	return wire.ErrInvalidKeyBlob.With("the key is for the bootloader only")
}

func earlyBootOnly(u use) error {
	if u.boot.EarlyBootOver {
		return wire.ErrEarlyBootEnded
	}
	return nil
}
