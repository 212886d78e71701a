package hwkey

import (
	"context"
	"errors"
	"fmt"

	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
)

// bindingMux answers the platform, on a stopped device.
func (k *keeper) bindingMux() *ipc.Mux {
	mux := &ipc.Mux{Untraced: true}
	ipc.Handle(mux, k.rebind)
	ipc.Handle(mux, k.addRecoveryKey)
	ipc.Handle(mux, k.settleRecoveryKey)
	ipc.Handle(mux, k.readAnchor)
	ipc.Handle(mux, k.freeAnchor)
	return mux
}

func (k *keeper) rebind(ctx context.Context, r wire.RebindRequest) (done struct{}, _ error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	expected := map[int]string{}
	for _, pcr := range r.Expected {
		expected[pcr.Number] = pcr.Value
	}
	err := k.platform.withTPM(ctx, func(chip transport.TPM) error {
		if err := k.root.Rebind(chip, r.PCRs, expected); err != nil {
			return err
		}
		if r.NewAnchor {
			return k.moveAnchor(chip, r.Commits)
		}
		return nil
	})
	if err != nil {
		return done, err
	}
	// This one write is the change: the new binding names the new anchor, and lets
	// storage take it up.
	return done, k.store(ctx)
}

func (k *keeper) moveAnchor(chip transport.TPM, commits uint64) error {
	if !k.recovered {
		return errors.New("only the recovery key can replace the anchor")
	}
	if err := k.chooseCounter(chip); err != nil {
		return err
	}
	err := k.anchor.Define(chip)
	if err == nil {
		err = k.root.AllowMove(chip, k.anchor, commits)
	}
	if err == nil {
		return nil
	}
	if freeErr := k.anchor.Free(chip); freeErr != nil {
		return fmt.Errorf("%w; %s may be left in the TPM, unused", err, k.counter)
	}
	return err
}

func (k *keeper) addRecoveryKey(ctx context.Context, _ wire.AddRecoveryKeyRequest) (string, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	key, err := k.root.AddRecoveryKey()
	if err != nil {
		return "", err
	}
	if err := k.store(ctx); err != nil {
		return "", err
	}
	return key.Text(), nil
}

func (k *keeper) settleRecoveryKey(ctx context.Context, r wire.SettleRecoveryKeyRequest) (struct{}, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.root.SettleRecoveryKey(r.Delivered)
	return struct{}{}, k.store(ctx)
}

func (k *keeper) freeAnchor(ctx context.Context, _ wire.FreeAnchorRequest) (struct{}, error) {
	return struct{}{}, k.useAnchor(ctx, func(chip transport.TPM) error { return k.anchor.Free(chip) })
}
