package hwkey

import (
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// bindingMux answers the platform.
func (k *keeper) bindingMux(stopped bool) *ipc.Mux {
	mux := &ipc.Mux{Untraced: true}
	if !stopped {
		ipc.Handle(mux, k.finishUpdate)
		return mux
	}
	ipc.Handle(mux, k.rebind)
	ipc.Handle(mux, k.addRecoveryKey)
	ipc.Handle(mux, k.settleRecoveryKey)
	ipc.Handle(mux, k.readAnchor)
	ipc.Handle(mux, k.freeAnchor)
	return mux
}

func (k *keeper) finishUpdate(ctx context.Context, _ wire.FinishUpdateRequest) (changed bool, _ error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.updated == nil {
		return false, nil
	}
	// Storage must not hear of a binding that was not stored.
	if err := k.platform.store(ctx, tpm.Record{Binding: k.updated, Anchor: k.counter}); err != nil {
		return false, err
	}
	k.root.Binding, k.updated = *k.updated, nil
	return true, nil
}

func (k *keeper) rebind(ctx context.Context, r wire.RebindRequest) (done struct{}, _ error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	update := tpm.Update{Expected: map[int]string{}, Any: r.Any, KeepOld: r.KeepOld}
	for _, pcr := range r.Expected {
		update.Expected[pcr.Number] = pcr.Value
	}
	err := k.platform.withTPM(ctx, func(chip transport.TPM) error {
		if err := k.checkPending(chip, r, update); err != nil {
			return err
		}
		if err := k.root.RebindFor(chip, r.PCRs, update); err != nil {
			return err
		}
		return k.changeAnchor(chip, r.Anchor, r.Commits)
	})
	if err != nil {
		return done, err
	}
	// This one write is the change: the new binding names the new anchor, and lets
	// storage take it up.
	return done, k.store(ctx)
}

// checkPending refuses a rebind that would end the wrong values of an update under way.
func (k *keeper) checkPending(chip transport.TPM, r wire.RebindRequest, update tpm.Update) error {
	b := k.root.Binding
	if !b.ExpectsUpdate() || k.recovered {
		return nil
	}
	present, err := tpm.ReadPCRs(chip, b.BoundPCRs())
	if err != nil {
		return err
	}
	onOld := maps.Equal(present, b.PCRs)
	maps.Copy(present, update.Expected)
	repeated := onOld && (update.Any && b.ExpectsAny || maps.Equal(present, b.Expected))
	switch {
	case r.Commit && onOld:
		return ipc.WithHint(errors.New("the board is still on the values from before the update"), "boot the update and then commit, or give it up with --cancel")
	case r.Cancel && !onOld:
		return ipc.WithHint(errors.New("the board is on the update's values, so it could not start the device"), "boot the old firmware and then cancel, or keep the update with --commit")
	case (update.Any || len(update.Expected) > 0) && !repeated && !r.Commit && !r.Cancel:
		return ipc.WithHint(errors.New("the device expects another update already, which `swtee tpm info` shows"),
			"add --cancel to expect this one in its place, or --commit if the board has had that one")
	}
	return nil
}

func (k *keeper) changeAnchor(chip transport.TPM, change wire.AnchorChange, commits uint64) error {
	switch change {
	case wire.KeepAnchor:
		return nil
	case wire.NoAnchor:
		k.counter, k.anchor = nil, nil
		return k.allowMove(chip, commits)
	}
	const without = "give `--anchor none`"
	if err := k.chooseCounter(chip); err != nil {
		return orWithoutAnchor(err, without)
	}
	err := k.anchor.Define(chip)
	if err == nil {
		err = k.allowMove(chip, commits)
	}
	if err == nil {
		return nil
	}
	if freeErr := k.anchor.Free(chip); freeErr != nil {
		err = fmt.Errorf("%w; %s may be left in the TPM, unused", err, k.counter)
	}
	return orWithoutAnchor(err, without)
}

func (k *keeper) allowMove(chip transport.TPM, commits uint64) error {
	if k.recovered {
		return k.root.AllowMove(chip, k.anchor, commits)
	}
	return k.root.AllowMoveFrom(chip, k.former, k.anchor, commits)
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

func (k *keeper) freeAnchor(ctx context.Context, r wire.FreeAnchorRequest) (struct{}, error) {
	if r.Former && k.former != nil {
		return struct{}{}, k.platform.withTPM(ctx, k.former.Free)
	}
	return struct{}{}, k.useAnchor(ctx, func(chip transport.TPM) error { return k.anchor.Free(chip) })
}
