// Package settings is what a device's owner can choose, and the TOML file that
// says it. docs/cli.md lists the keys.
package settings

import (
	"crypto/sha256"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// Settings are a device's choices. A field that is left zero means the default, except
// that a trusted app's policy stays as it was made, and a reboot keeps the present Boot.
type Settings struct {
	// The policies of the trusted apps, which are fixed when a device is made.
	Gatekeeper, Weaver, Fingerprint *throttle.Policy
	// SharedSecret has Gatekeeper get the token key by ISharedSecret, in place
	// of asking KeyMint over the bus.
	SharedSecret bool

	Lock    Lock
	Account *Account
	// Boot is what KeyMint is told at each boot.
	Boot *hal.BootInfo
	// StrongBox runs a second KeyMint, with a secure element's limits.
	StrongBox   bool
	Attestation Attestation
	Apps        []App
}

// Lock configures the lock screen.
type Lock struct {
	// GatekeeperPrimary protects new credentials with Gatekeeper, not Weaver.
	GatekeeperPrimary bool
	// NotEnforcing leaves all throttling to the primary limiter.
	NotEnforcing bool
	// Policy is the software rate limiter's; android16-qpr2 if nil.
	Policy *throttle.Policy
	// StrongAuth adds two of Android's rules: after a boot a finger works only
	// once the credential has been given, and that ends a fingerprint lockout.
	StrongAuth bool
}

// An Account limit is one count for each user, over all authenticators and over
// all devices that name the same Store.
type Account struct {
	Store  string // a directory
	Policy throttle.Policy
}

// An App is a trusted app of your own.
type App struct {
	Path string   // its executable
	UUID ipc.UUID // which its manifest must match
	// TokenKey lets the app sign auth tokens. It can be granted only when the
	// device is made.
	TokenKey bool
	// Storage and Memory are its quotas, in bytes. Zero means none.
	Storage, Memory int64
}

// DefaultFingerprint returns the per-device lockout: 5 in 180 s, then 300 s.
func DefaultFingerprint() throttle.Policy {
	return throttle.Policy{Window: &throttle.Window{Threshold: 5, Span: 180 * time.Second, Lockout: 300 * time.Second}}
}

// DefaultAccount returns the per-account lockout: 5 in 600 s, then 600 s.
func DefaultAccount() throttle.Policy {
	return throttle.Policy{Window: &throttle.Window{Threshold: 5, Span: 600 * time.Second, Lockout: 600 * time.Second}}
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
