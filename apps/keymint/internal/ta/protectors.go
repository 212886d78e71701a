package ta

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/lockwire"
)

// The ID of a key of the lock screen is this mark, the user, and the digest in the
// key's name. So its slots can be found without a blob, and are counted apart.
const protectorMark = "lock"

func protectorsOf(user gatekeeper.UID) []byte {
	return binary.BigEndian.AppendUint32([]byte(protectorMark), uint32(user))
}

func protectorKeyID(name lockwire.KeyName) keyblob.KeyID {
	return keyblob.KeyID(append(protectorsOf(name.User), name.Digest[:]...))
}

func isProtectorSlot(file string) bool {
	return strings.HasPrefix(file, slotsPrefix+hex.EncodeToString([]byte(protectorMark)))
}

func (t *TA) importProtectorKey(ctx context.Context, r lockwire.ImportKeyRequest) (wire.CreatedKey, error) {
	defer clear(r.Key.Data)
	return t.adopt(ctx, new(protectorKeyID(r.Name)), r.Key, wire.OriginImported)
}

func (t *TA) listProtectorKeys(ctx context.Context, r lockwire.ListKeysRequest) (names []lockwire.KeyName, _ error) {
	prefix := slotsPrefix + hex.EncodeToString(protectorsOf(r.User))
	files, err := t.vault.storage.List(ctx, prefix)
	if err != nil {
		return nil, storageFault(err)
	}
	for _, file := range files {
		name := lockwire.KeyName{User: r.User}
		digest := file[len(prefix):][:hex.EncodedLen(len(name.Digest))]
		if _, err := hex.Decode(name.Digest[:], []byte(digest)); err != nil {
			return nil, err
		}
		names = append(names, name)
	}
	return slices.Compact(names), nil // a key has two slots during an upgrade
}

func (t *TA) eraseProtectorKey(ctx context.Context, r lockwire.EraseKeyRequest) (struct{}, error) {
	return struct{}{}, t.vault.eraseKey(ctx, protectorKeyID(r.Name))
}
