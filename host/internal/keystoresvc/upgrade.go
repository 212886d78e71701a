package keystoresvc

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

// A version is one of the four that a key is bound to.
type version struct {
	setting     string // under [boot]
	key, system uint32
}

func (s *server) versions(key wire.Params) []version {
	bound := func(tag wire.NumberTag[uint32]) uint32 {
		value, _ := tag.Get(key)
		return value
	}
	return []version{
		{"os_version", bound(wire.TagOSVersion), s.system.OSVersion},
		{"os_patch_level", bound(wire.TagOSPatchlevel), s.system.OSPatchlevel},
		{"vendor_patch_level", bound(wire.TagVendorPatchlevel), s.system.VendorPatchlevel},
		{"boot_patch_level", bound(wire.TagBootPatchlevel), s.system.BootPatchlevel},
	}
}

// downgrades returns the versions in which the system is older than a key, and the
// settings that would mend each.
func (s *server) downgrades(e entry) (differences, wayBack []string) {
	for _, v := range s.versions(e.params()) {
		unnumbered := v.setting == "os_version" && v.system == 0 // counts as the newest
		if v.key > v.system && !unnumbered {
			differences = append(differences, fmt.Sprintf("%s %d, and the system %d", v.setting, v.key, v.system))
			wayBack = append(wayBack, fmt.Sprintf("%s = %d", v.setting, v.key))
		}
	}
	return differences, wayBack
}

// explainBlob gives INVALID_KEY_BLOB its cause if that is a downgrade, and otherwise
// names the files that may be to blame.
func (s *server) explainBlob(id calls.KeyID, e entry, err error) error {
	if !errors.Is(err, wire.ErrInvalidKeyBlob) {
		return err
	}
	differences, wayBack := s.downgrades(e)
	if differences == nil {
		return ipc.WithHint(err, fmt.Sprintf("%s; if %s or rpmb.img is an old copy, put back the newest", wire.ErrInvalidKeyBlob.Hint(), s.pathOf(id)))
	}
	return ipc.WithHint(coded(wire.ErrInvalidKeyBlob, "the key is newer than the system: it has %s", strings.Join(differences, "; ")),
		"a key never goes back to an older system: start the device with at least "+strings.Join(wayBack, ", ")+" under [boot]")
}

// checkKey returns nil if KeyMint answers and could use a protector's key, upgraded
// or not. It changes nothing.
func (s *server) checkKey(ctx context.Context, r calls.CheckKey) (calls.Done, error) {
	if err := calls.Only(ctx, calls.LockSettings); err != nil {
		return calls.Done{}, err
	}
	e, err := s.load(ctx, r.ID)
	if err != nil {
		return calls.Done{}, err
	}
	_, err = s.tee.KeyCharacteristics(ctx, e.Blob, nil, nil)
	if errors.Is(err, wire.ErrKeyRequiresUpgrade) {
		return calls.Done{}, nil
	}
	return calls.Done{}, s.explainBlob(r.ID, e, err)
}

// upgradeKey binds a protector's key to the running versions, if it has others.
func (s *server) upgradeKey(ctx context.Context, r calls.UpgradeKey) (calls.Done, error) {
	if err := calls.Only(ctx, calls.LockSettings); err != nil {
		return calls.Done{}, err
	}
	e, err := s.load(ctx, r.ID)
	if err != nil {
		return calls.Done{}, err
	}
	if slices.ContainsFunc(s.versions(e.params()), func(v version) bool { return v.key != v.system }) {
		_, err = s.upgrade(ctx, r.ID, e.Serial, nil)
	}
	return calls.Done{}, err
}

// upgradedBlob returns an empty blob if e's needs no upgrade.
func upgradedBlob(ctx context.Context, keyMint *hal.KeyMint, e entry, params wire.Params) ([]byte, error) {
	hidden := slices.DeleteFunc(slices.Clone(params), func(p wire.Param) bool { return p.Role() != wire.RoleHidden })
	return keyMint.UpgradeKey(ctx, e.Blob, hidden)
}

// upgrade binds a key to the running versions, for good. The old blob is revoked
// only once the new one is on disk.
func (s *server) upgrade(ctx context.Context, id calls.KeyID, serial uint64, params wire.Params) (upgraded entry, err error) {
	err = s.inTurn(ctx, id, serial, func(old entry) error {
		upgraded, err = s.upgradeEntry(ctx, id, old, params)
		return err
	})
	return upgraded, err
}

func (s *server) upgradeEntry(ctx context.Context, id calls.KeyID, old entry, params wire.Params) (entry, error) {
	keyMint, err := s.keyMintAt(old.level())
	if err != nil {
		return old, err
	}
	e := old
	e.Blob, err = upgradedBlob(ctx, keyMint, old, params)
	if err != nil || len(e.Blob) == 0 {
		return old, err
	}
	application, _ := wire.TagApplicationID.Get(params)
	data, _ := wire.TagApplicationData.Get(params)
	if e.Characteristics, err = keyMint.KeyCharacteristics(ctx, e.Blob, application, data); err != nil {
		return old, err
	}
	for _, level := range old.Characteristics {
		if level.Level == wire.LevelKeystore {
			e.Characteristics = append(e.Characteristics, level)
		}
	}
	if err := s.write(id, e); err != nil {
		if disk.IsFull(err) { // the file is surely the old one
			_ = s.revoke(ctx, e) // frees KeyMint's slot; nobody has the blob either way
		}
		return old, err
	}
	return e, s.revoke(ctx, old)
}
