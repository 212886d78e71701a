package ta

import (
	"context"
	"errors"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
)

type version struct {
	tag   wire.NumberTag[uint32]
	value uint32
}

// versions lists those that KeyMint has been told of, in the order in which
// key characteristics end with them.
func (boot bootState) versions() []version {
	var known []version
	if hal := boot.HAL; hal != nil {
		known = []version{
			{wire.TagOSVersion, hal.OSVersion},
			{wire.TagOSPatchlevel, hal.OSPatchlevel},
			{wire.TagVendorPatchlevel, hal.VendorPatchlevel},
		}
	}
	if boot.Info != nil {
		known = append(known, version{wire.TagBootPatchlevel, boot.Info.BootPatchlevel})
	}
	return known
}

// checkVersions keeps a key from a system that was rolled back to one with
// known holes. A key that is newer in any respect is refused, however old it is
// in the others.
func (boot bootState) checkVersions(key wire.Params) (err error) {
	for _, running := range boot.versions() {
		bound, _ := running.tag.Get(key)
		unnumbered := running == version{wire.TagOSVersion, 0} // counts as the newest
		switch {
		case bound == running.value:
		case bound < running.value, unnumbered:
			err = wire.ErrKeyRequiresUpgrade.With("the key has %v, the system %d", running.tag.Of(bound), running.value)
		default:
			return wire.ErrInvalidKeyBlob.With("the key has %v, the system only %d", running.tag.Of(bound), running.value)
		}
	}
	return err
}

// stamp binds a key's parameters to the running versions.
func (boot bootState) stamp(key wire.Params) wire.Params {
	for _, running := range boot.versions() {
		key = slices.DeleteFunc(key, func(p wire.Param) bool { return p.Tag() == wire.Tag(running.tag) })
		key = append(key, running.tag.Of(running.value))
	}
	return key
}

func (t *TA) upgradeKey(ctx context.Context, r wire.UpgradeKeyRequest) (none wire.Reply[[]byte], _ error) {
	boot := t.bootState()
	key, err := t.unseal(ctx, boot, r.Blob, r.Params)
	if err != nil {
		return none, err
	}
	defer clear(key.Material)
	switch err := boot.checkVersions(key.Params); {
	case err == nil:
		return none, nil
	case !errors.Is(err, wire.ErrKeyRequiresUpgrade):
		return none, wire.ErrInvalidArgument.With("the key is newer than the system")
	}
	key.Params = boot.stamp(key.Params)
	return reply(t.seal(ctx, boot, key, r.Params))
}
