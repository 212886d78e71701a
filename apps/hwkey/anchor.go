package hwkey

import (
	"context"
	"errors"
	"strings"

	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

var errNoAnchor = errors.New("the device has no rollback anchor")

// anchorMux answers storage.
func (k *keeper) anchorMux() *ipc.Mux {
	mux := new(ipc.Mux)
	ipc.Handle(mux, k.lineage)
	ipc.Handle(mux, k.openAnchor)
	ipc.Handle(mux, k.forgetAnchor)
	ipc.Handle(mux, k.readAnchor)
	ipc.Handle(mux, k.stepAnchor)
	return mux
}

func (k *keeper) lineage(context.Context, wire.LineageRequest) (wire.Lineage, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	lineage := wire.Lineage{Ancestry: numbers(k.root.Binding.Ancestry()), Recovery: numbers(k.root.SinceRecoveryKey())}
	if move := k.root.Binding.Move; move != nil {
		lineage.Move = wire.Move{ID: uint64(move.ID), AnchorID: move.Index, Value: move.Value, Commits: move.Commits}
		if from := move.From; from != nil {
			lineage.Move.OnlyFrom, lineage.Move.FromID, lineage.Move.FromValue = true, from.Index, from.Value
		}
	}
	return lineage, nil
}

func numbers(ids []tpm.ChangeID) []uint64 {
	plain := make([]uint64, len(ids))
	for i, id := range ids {
		plain[i] = uint64(id)
	}
	return plain
}

func (k *keeper) openAnchor(ctx context.Context, r wire.OpenAnchorRequest) (uint32, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if r.Create {
		if err := k.platform.withTPM(ctx, func(chip transport.TPM) error { return k.createAnchor(ctx, chip) }); err != nil {
			return 0, orWithoutAnchor(err, "leave out --anchor")
		}
	}
	if k.counter == nil {
		return 0, errNoAnchor
	}
	return k.counter.Index, nil
}

// createAnchor records the index before defining it, so that a crash cannot leak it.
func (k *keeper) createAnchor(ctx context.Context, chip transport.TPM) error {
	if k.counter == nil {
		if err := k.chooseCounter(chip); err != nil {
			return err
		}
		if err := k.store(ctx); err != nil {
			return err
		}
	}
	return k.anchor.Define(chip)
}

// orWithoutAnchor adds the other way out to the hint of a counter that cannot be made.
func orWithoutAnchor(err error, how string) error {
	return ipc.WithHint(err, strings.TrimPrefix(ipc.AsError(err).Remedy+"; or "+how, "; or ")+", to do without protection against rollback")
}

// forgetAnchor frees only a counter that has never been stepped, which no copy of the
// device can be following.
func (k *keeper) forgetAnchor(ctx context.Context, _ wire.ForgetAnchorRequest) (struct{}, error) {
	err := k.useAnchor(ctx, func(chip transport.TPM) error {
		if _, err := k.anchor.Read(chip); !errors.Is(err, tpm.ErrAnchorLost) {
			return errors.New("it has been stepped, or cannot be read")
		}
		return k.anchor.Free(chip)
	})
	if errors.Is(err, errNoAnchor) {
		return struct{}{}, nil
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.log.Warn("the device is made without the anchor that an earlier start asked for", "remedy", "`swtee tpm rebind --anchor tpm` adds one")
	if err != nil {
		k.log.Warn(k.counter.String()+" may be left in the TPM, unused", "cause", err.Error())
	}
	k.counter, k.anchor = nil, nil
	return struct{}{}, k.store(ctx)
}

func (k *keeper) chooseCounter(chip transport.TPM) error {
	counter, err := tpm.ChooseCounter(chip)
	if err != nil {
		return err
	}
	counter.Keyed = true
	k.follow(counter)
	return nil
}

func (k *keeper) readAnchor(ctx context.Context, _ wire.ReadAnchorRequest) (value uint64, _ error) {
	err := k.useAnchor(ctx, func(chip transport.TPM) (err error) {
		value, err = k.anchor.Read(chip)
		return err
	})
	return value, err
}

func (k *keeper) stepAnchor(ctx context.Context, _ wire.StepAnchorRequest) (value uint64, _ error) {
	err := k.useAnchor(ctx, func(chip transport.TPM) (err error) {
		value, err = k.anchor.Step(chip)
		return err
	})
	return value, err
}

func (k *keeper) useAnchor(ctx context.Context, use func(transport.TPM) error) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.anchor == nil {
		return errNoAnchor
	}
	// If storage gave up or died while this request waited, it makes up for a step
	// itself. Making that twice would look like a rollback.
	if ipc.HungUp(ctx) {
		return ipc.ErrClosed
	}
	return k.platform.withTPM(ctx, use)
}
