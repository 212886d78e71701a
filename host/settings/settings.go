// Package settings is what a device's owner can choose.
package settings

import "github.com/swtee/swtee/tee/throttle"

// Settings are a device's choices. A field that is left zero means the value
// that the device was made with, or else the default.
type Settings struct {
	Gatekeeper, Weaver, Fingerprint *throttle.Policy
}
