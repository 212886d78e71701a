package ta

import (
	"context"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

// An openKey is the content of a genuine blob. Its holder clears the material.
type openKey struct {
	keyblob.Key
	id   keyblob.KeyID
	slot *slot // nil unless the blob is erasable
}

func (boot bootState) ready() error {
	if boot.Info == nil {
		return wire.ErrHardwareNotYetAvailable.With("the boot information has not been set")
	}
	return nil
}

// binding gathers what a blob is bound to. The hidden parameters are the caller's.
func (t *TA) binding(ctx context.Context, boot bootState, params wire.Params) (keyblob.Binding, error) {
	if err := boot.ready(); err != nil {
		return keyblob.Binding{}, err
	}
	secret, err := t.vault.factoryResetSecret(ctx)
	id, _ := wire.TagApplicationID.Get(params)
	data, _ := wire.TagApplicationData.Get(params)
	return keyblob.Binding{
		DeviceKey: t.platform.DeviceKey, FactoryResetSecret: secret,
		BootKey: boot.Info.BootKey, Locked: boot.Info.Locked, BootState: boot.Info.State,
		ApplicationID: id, ApplicationData: data,
	}, err
}

// seal returns a new blob for a key, once everything that it needs is durable.
func (t *TA) seal(ctx context.Context, boot bootState, key openKey, params wire.Params) ([]byte, error) {
	binding, err := t.binding(ctx, boot, params)
	if err != nil {
		return nil, err
	}
	id, err := keyblob.NewID(key.id, t.platform.Random)
	if err != nil {
		return nil, err
	}
	if !wire.TagRollbackResistance.In(key.Params) && !wire.TagUsageCountLimit.Has(key.Params, 1) {
		return keyblob.Seal(id, key.Key, binding)
	}
	content, err := t.vault.newSecret()
	if err != nil {
		return nil, err
	}
	binding.SlotSecret = content[:]
	blob, err := keyblob.Seal(id, key.Key, binding)
	if err != nil {
		return nil, err
	}
	return blob, t.vault.fill(ctx, slotOf(keyblob.Header{ID: id}, blob), content, key.slot)
}

// unseal returns the key in a blob, whatever versions it is bound to.
func (t *TA) unseal(ctx context.Context, boot bootState, blob []byte, params wire.Params) (key openKey, _ error) {
	if err := checkList(params); err != nil {
		return key, err
	}
	binding, err := t.binding(ctx, boot, params)
	if err != nil {
		return key, err
	}
	header, err := keyblob.ParseHeader(blob)
	if err != nil {
		return key, err
	}
	key.id = header.ID.Key()
	if header.Erasable {
		key.slot = new(slotOf(header, blob))
		if binding.SlotSecret, err = t.vault.read(ctx, *key.slot); err != nil {
			return key, err
		}
	}
	key.Key, err = keyblob.Open(blob, binding)
	return key, err
}

// open returns the key in a blob, if it belongs to the running system.
func (t *TA) open(ctx context.Context, boot bootState, blob []byte, params wire.Params) (openKey, error) {
	key, err := t.unseal(ctx, boot, blob, params)
	if err == nil {
		err = boot.checkVersions(key.Params)
	}
	if err != nil {
		clear(key.Material)
		return openKey{}, err
	}
	return key, nil
}

func (t *TA) getKeyCharacteristics(ctx context.Context, r wire.GetKeyCharacteristicsRequest) (wire.Reply[[]wire.Characteristics], error) {
	hidden := wire.Params{wire.TagApplicationID.Of(r.ApplicationID), wire.TagApplicationData.Of(r.ApplicationData)}
	key, err := t.open(ctx, t.bootState(), r.Blob, hidden)
	clear(key.Material)
	return reply(t.characteristics(key.Params, nil), err)
}

// deleteKey has nothing to do for an ordinary blob, or for what is no blob.
func (t *TA) deleteKey(ctx context.Context, r wire.DeleteKeyRequest) (struct{}, error) {
	if header, err := keyblob.ParseHeader(r.Blob); err == nil && header.Erasable {
		return struct{}{}, t.vault.erase(ctx, slotOf(header, r.Blob))
	}
	return struct{}{}, nil
}

func (t *TA) deleteAllKeys(ctx context.Context, _ wire.DeleteAllKeysRequest) (struct{}, error) {
	defer t.parsed.Forget()
	return struct{}{}, t.vault.eraseAll(ctx)
}
