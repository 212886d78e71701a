package ta

import "github.com/swtee/swtee/apps/keymint/wire"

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
