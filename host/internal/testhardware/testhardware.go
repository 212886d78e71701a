// Package testhardware is the stand-in hardware of a device that runs inside a test.
package testhardware

import (
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/tee"
)

// Hardware replaces a device's disk and TPM, and runs its apps on goroutines.
type Hardware struct {
	Disk disk.FS
	// Root, if set, takes the place of the secret that a TPM derives.
	Root *[32]byte
	// Relay, if set, comes between secure storage and the RPMB device.
	Relay func(rpmb.Transport) rpmb.Transport
	// Apps are the test's own.
	Apps []tee.App
}
