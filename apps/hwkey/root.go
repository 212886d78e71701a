package hwkey

import (
	"cmp"
	"context"
	"log/slog"
	"sync"

	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// A keeper holds the root secret, and does all that needs both it and the TPM.
type keeper struct {
	platform  platform
	log       *slog.Logger
	recovered bool // the recovery key opened the secret

	// mu is held through each use of the TPM, so that a step whose caller has given
	// up is over before the next read.
	mu      sync.Mutex
	root    *tpm.Root
	counter *tpm.Counter // nil without an anchor
	anchor  *tpm.Anchor  // likewise
	former  *tpm.Anchor  // the one that hwkey started with
	// updated is the binding to store once a boot on these PCR values has succeeded.
	updated *tpm.Binding
}

// newKeeper gets the root secret, and binds a new device to its TPM.
func newKeeper(ctx context.Context, p platform, log *slog.Logger, settings Settings) (*keeper, error) {
	if settings.Root != nil {
		return &keeper{platform: p, root: &tpm.Root{Secret: *settings.Root}}, nil
	}
	record, err := p.load(ctx)
	if err != nil {
		return nil, err
	}
	k := &keeper{platform: p, log: log, recovered: settings.RecoveryKey != nil}
	err = p.withTPM(ctx, func(chip transport.TPM) (err error) {
		switch {
		case record.Binding == nil:
			k.root, err = tpm.NewRoot(chip, settings.TPM)
		case k.recovered:
			k.root, err = tpm.RecoverRoot(chip, *record.Binding, *settings.RecoveryKey, settings.TPM)
		default:
			k.root, err = tpm.OpenRoot(chip, *record.Binding, settings.TPM)
		}
		if err == nil && k.root.Binding.SRKHandle != 0 {
			k.warnOfLockout(chip)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if record.Binding != nil && record.Binding.MAC != k.root.Binding.MAC {
		k.updated = new(k.root.Binding)
		k.root.Binding = *record.Binding
	}
	if record.Anchor != nil {
		k.follow(*record.Anchor)
		k.former = k.anchor
	}
	if record.Binding == nil && !settings.ReadOnly {
		return k, k.store(ctx)
	}
	return k, nil
}

func (k *keeper) warnOfLockout(chip transport.TPM) {
	if risk := tpm.LockoutRisk(chip, k.root.Binding.SRKHandle); risk != nil {
		k.log.Warn("power cuts can lock this device out", "cause", risk.Error(), "remedy", ipc.AsError(risk).Remedy)
	}
}

// checkRecoveryKey is all that hwkey does with [Settings.CheckKey].
func checkRecoveryKey(ctx context.Context, p platform, settings Settings) error {
	record, err := p.load(ctx)
	if err != nil {
		return err
	}
	return settings.RecoveryKey.Check(*cmp.Or(record.Binding, new(tpm.Binding)), settings.TPM)
}

func (k *keeper) follow(counter tpm.Counter) { k.counter, k.anchor = &counter, k.root.Anchor(counter) }

func (k *keeper) store(ctx context.Context) error {
	return k.platform.store(ctx, tpm.Record{Binding: &k.root.Binding, Anchor: k.counter})
}
