package ta

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/securestorage"
)

// Everything that a blob depends on is under one prefix, so that deleting all
// keys is one commit.
const (
	keysPrefix       = "keys."
	factoryResetFile = keysPrefix + "secret"
	slotsPrefix      = keysPrefix + "slot."

	// fileVersion is the first byte of each of KeyMint's files.
	fileVersion = 1
	// maxSlots keeps keys from filling the storage that enrollments need. Those of
	// the lock screen are not counted, so that no other client can leave it without.
	maxSlots = 1024
	// upgradeSlots are for upgrades alone, which hold two until the old blob is deleted.
	upgradeSlots = 32
)

type secret = [32]byte

// A vault keeps the secrets whose erasure destroys blobs: the factory-reset
// secret for all of them, and a slot for each erasable one.
type vault struct {
	storage Storage
	random  io.Reader

	// changing is held while slots are made or erased.
	changing sync.Mutex
	// taken has the files of the slots that count, so that a new slot costs no listing. It is nil
	// when storage must be asked: at first, and after a change that may have failed.
	taken map[string]bool

	mu     sync.Mutex
	cached *secret // so that using an ordinary key costs no trip to storage
}

// storageFault is never INVALID_KEY_BLOB, which would make a caller discard a good key.
func storageFault(err error) error {
	if err == nil {
		return nil
	}
	return wire.ErrSecureHWCommunicationFailed.With("%w", err)
}

func readFile(ctx context.Context, storage Storage, name string) (content []byte, found bool, _ error) {
	file, err := storage.Read(ctx, name)
	switch {
	case errors.Is(err, securestorage.ErrNotFound):
		return nil, false, nil
	case err != nil:
		return nil, false, storageFault(err)
	case len(file) == 0 || file[0] != fileVersion:
		return nil, false, wire.ErrVersionMismatch.With("%s is not in format %d", name, fileVersion)
	}
	return file[1:], true, nil
}

func writeFile(ctx context.Context, storage Storage, name string, content []byte) error {
	return storageFault(storage.Write(ctx, name, append([]byte{fileVersion}, content...)))
}

func (v *vault) newSecret() (s secret, err error) {
	_, err = io.ReadFull(v.random, s[:])
	return s, err
}

// factoryResetSecret makes the secret if there is none, and returns only once it is durable.
func (v *vault) factoryResetSecret(ctx context.Context) (s secret, _ error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.cached != nil {
		return *v.cached, nil
	}
	content, found, err := readFile(ctx, v.storage, factoryResetFile)
	switch {
	case err != nil:
	case !found:
		if s, err = v.newSecret(); err == nil {
			err = writeFile(ctx, v.storage, factoryResetFile, s[:])
		}
	case len(content) != len(s):
		err = wire.ErrVersionMismatch.With("%s has %d bytes", factoryResetFile, len(content))
	default:
		s = secret(content)
	}
	if err == nil {
		v.cached = new(s)
	}
	return s, err
}

func (v *vault) eraseAll(ctx context.Context) error {
	v.changing.Lock()
	defer v.changing.Unlock()
	v.mu.Lock()
	defer v.mu.Unlock()
	v.cached, v.taken = nil, nil // even if the call fails, it may have happened
	return storageFault(v.storage.DeleteAll(ctx, keysPrefix))
}

// A slot is the file that one erasable blob depends on.
type slot struct {
	key  keyblob.KeyID
	blob [16]byte
}

// slotOf names a slot after the whole blob. deleteKey is not given what it takes
// to authenticate one, and this way an altered blob names no slot at all.
func slotOf(header keyblob.Header, blob []byte) slot {
	digest := sha256.Sum256(blob)
	return slot{header.ID.Key(), [16]byte(digest[:])}
}

func (s slot) siblings() string { return fmt.Sprintf("%s%x.", slotsPrefix, s.key) }
func (s slot) file() string     { return fmt.Sprintf("%s%x", s.siblings(), s.blob) }

func (v *vault) read(ctx context.Context, s slot) ([]byte, error) {
	content, found, err := readFile(ctx, v.storage, s.file())
	if err == nil && !found {
		err = wire.ErrInvalidKeyBlob.With("it is altered, deleted or used up")
	}
	return content, err
}

// fill makes a slot. An upgrade names the slot that it started from, which must
// still be there: otherwise an upgrade that raced a last use would revive the key.
func (v *vault) fill(ctx context.Context, s slot, content secret, from *slot) error {
	v.changing.Lock()
	defer v.changing.Unlock()
	if from != nil {
		if _, err := v.read(ctx, *from); err != nil {
			return err
		}
	}
	file := append([]byte{fileVersion}, content[:]...)
	if isProtectorSlot(s.file()) {
		return v.fillForProtector(ctx, s, file, from != nil)
	}
	if err := v.listSlots(ctx); err != nil {
		return err
	}
	// A key that exists must be able to follow an update, however full the store is.
	most, write := maxSlots, v.storage.Write
	if from != nil {
		most, write = maxSlots+upgradeSlots, v.storage.WriteReserved
	}
	if len(v.taken) >= most {
		return wire.ErrRollbackResistanceUnavailable.With("all %d slots are taken", maxSlots)
	}
	err := write(ctx, s.file(), file)
	if errors.Is(err, securestorage.ErrFull) {
		return wire.ErrRollbackResistanceUnavailable.With("secure storage is full")
	}
	v.taken[s.file()] = true
	return v.changed(err)
}

// fillForProtector may use the store's reserve, since most protectors replace another.
func (v *vault) fillForProtector(ctx context.Context, s slot, file []byte, upgrade bool) error {
	if upgrade {
		siblings, err := v.storage.List(ctx, s.siblings())
		if err != nil {
			return storageFault(err)
		}
		if len(siblings) > upgradeSlots {
			return wire.ErrRollbackResistanceUnavailable.With("the key has %d upgrades", upgradeSlots)
		}
	}
	return storageFault(v.storage.WriteReserved(ctx, s.file(), file))
}

func (v *vault) listSlots(ctx context.Context) error {
	if v.taken != nil {
		return nil
	}
	names, err := v.storage.List(ctx, slotsPrefix)
	if err != nil {
		return storageFault(err)
	}
	v.taken = map[string]bool{}
	for _, name := range slices.DeleteFunc(names, isProtectorSlot) {
		v.taken[name] = true
	}
	return nil
}

// changed takes the result of a change to the slots, which may have happened though it failed.
func (v *vault) changed(err error) error {
	if err != nil {
		v.taken = nil
	}
	return storageFault(err)
}

func (v *vault) erase(ctx context.Context, s slot) error {
	v.changing.Lock()
	defer v.changing.Unlock()
	delete(v.taken, s.file())
	return v.changed(v.storage.Delete(ctx, s.file()))
}

// useUp succeeds once for a key. It erases the slots of the key's upgrades too.
func (v *vault) useUp(ctx context.Context, s slot) error {
	v.changing.Lock()
	defer v.changing.Unlock()
	if _, err := v.read(ctx, s); err != nil {
		return err
	}
	siblings := s.siblings()
	maps.DeleteFunc(v.taken, func(name string, _ bool) bool { return strings.HasPrefix(name, siblings) })
	return v.changed(v.storage.DeleteAll(ctx, siblings))
}

// eraseKey erases all of the slots of a key of the lock screen.
func (v *vault) eraseKey(ctx context.Context, key keyblob.KeyID) error {
	v.changing.Lock()
	defer v.changing.Unlock()
	return storageFault(v.storage.DeleteAll(ctx, slot{key: key}.siblings()))
}
