package hwkey

import (
	"context"
	"sync"

	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/tee/tpm"
)

// A keeper holds the root secret, and does all that needs both it and the TPM.
type keeper struct {
	platform  platform
	recovered bool // the recovery key opened the secret

	// mu is held through each use of the TPM, so that a step whose caller has given
	// up is over before the next read.
	mu      sync.Mutex
	root    *tpm.Root
	counter *tpm.Counter // nil without an anchor
	anchor  *tpm.Anchor  // likewise
}

// newKeeper gets the root secret, and binds a new device to its TPM.
func newKeeper(ctx context.Context, p platform, settings Settings) (*keeper, error) {
	if settings.Root != nil {
		return &keeper{platform: p, root: &tpm.Root{Secret: *settings.Root}}, nil
	}
	record, err := p.load(ctx)
	if err != nil {
		return nil, err
	}
	k := &keeper{platform: p, recovered: settings.RecoveryKey != nil}
	err = p.withTPM(ctx, func(chip transport.TPM) (err error) {
		switch {
		case record.Binding == nil:
			k.root, err = tpm.NewRoot(chip, settings.TPM)
		case k.recovered:
			k.root, err = tpm.RecoverRoot(chip, *record.Binding, *settings.RecoveryKey, settings.TPM)
		default:
			k.root, err = tpm.OpenRoot(chip, *record.Binding, settings.TPM)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if record.Anchor != nil {
		k.follow(*record.Anchor)
	}
	// The first boot on expected PCR values changes the binding.
	changed := record.Binding == nil || record.Binding.MAC != k.root.Binding.MAC
	if changed && !settings.ReadOnly {
		return k, k.store(ctx)
	}
	return k, nil
}

func (k *keeper) follow(counter tpm.Counter) { k.counter, k.anchor = &counter, k.root.Anchor(counter) }

func (k *keeper) store(ctx context.Context) error {
	return k.platform.store(ctx, tpm.Record{Binding: &k.root.Binding, Anchor: k.counter})
}
