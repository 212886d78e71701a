package ta

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/securestorage"
)

// The file holds a version byte, then the secret.
const (
	factoryResetFile    = "factory-reset-secret"
	factoryResetVersion = 1
)

// factoryReset caches the secret that every blob depends on, so that using a
// key costs no trip to storage.
type factoryReset struct {
	mu     sync.Mutex
	secret *[32]byte
}

// get makes the secret if there is none. No blob is sealed until it is durable.
func (f *factoryReset) get(ctx context.Context, storage Storage, random io.Reader) (secret [32]byte, _ error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.secret != nil {
		return *f.secret, nil
	}
	file, err := storage.Read(ctx, factoryResetFile)
	if errors.Is(err, securestorage.ErrNotFound) {
		if _, err := io.ReadFull(random, secret[:]); err != nil {
			return secret, err
		}
		file = append([]byte{factoryResetVersion}, secret[:]...)
		err = storage.Write(ctx, factoryResetFile, file)
	}
	// Neither failure is INVALID_KEY_BLOB, which would make a caller discard a good key.
	if err != nil {
		return secret, wire.ErrSecureHWCommunicationFailed.With("%w", err)
	}
	if len(file) != 1+len(secret) || file[0] != factoryResetVersion {
		return secret, wire.ErrVersionMismatch.With("%s is not in format %d", factoryResetFile, factoryResetVersion)
	}
	f.secret = (*[32]byte)(file[1:])
	return *f.secret, nil
}

// binding gathers what a blob is bound to. The hidden parameters are the caller's.
func (t *TA) binding(ctx context.Context, boot bootState, params wire.Params) (keyblob.Binding, error) {
	if boot.Info == nil {
		return keyblob.Binding{}, wire.ErrHardwareNotYetAvailable.With("the boot information has not been set")
	}
	secret, err := t.factoryReset.get(ctx, t.platform.Storage, t.platform.Random)
	if err != nil {
		return keyblob.Binding{}, err
	}
	id, _ := wire.TagApplicationID.Get(params)
	data, _ := wire.TagApplicationData.Get(params)
	return keyblob.Binding{
		DeviceKey: t.platform.DeviceKey, FactoryResetSecret: secret,
		BootKey: boot.Info.BootKey, Locked: boot.Info.Locked, BootState: boot.Info.State,
		ApplicationID: id, ApplicationData: data,
	}, nil
}
