// Package settings is what a device's owner can choose.
package settings

import (
	"crypto/sha256"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/tee/throttle"
)

// Settings are a device's choices. A field that is left zero means the value
// that the device was made with, or else the default.
type Settings struct {
	// The policies of the trusted apps, which are fixed when a device is made.
	Gatekeeper, Weaver, Fingerprint *throttle.Policy

	// Boot is what KeyMint is told at each boot.
	Boot *hal.BootInfo
}

// DefaultBoot returns a locked, verified Android 16. Keys are bound to these
// values, so they are the same in every release.
func DefaultBoot() hal.BootInfo {
	key, hash := sha256.Sum256([]byte("swtee boot key")), sha256.Sum256([]byte("swtee boot image"))
	return hal.BootInfo{
		BootKey: key[:], Locked: true, State: wire.BootVerified, BootHash: hash[:],
		OSVersion: 160000, OSPatchlevel: 202512, VendorPatchlevel: 20251205, BootPatchlevel: 20251205,
	}
}
