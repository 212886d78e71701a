// Package hal has typed clients for the trusted apps, as Android's HAL services
// are for its framework. They speak AOSP's wires, so they work with any
// implementation of those.
//
// Each client takes an [ipc.Dialer], such as
//
//	ipc.Socket(filepath.Join(stateDir, "run", "gatekeeper.sock"))
//
// It connects when first used, reconnects after a reboot or a crash, and is
// safe for concurrent use.
//
// A refused guess is a [*throttle.WrongError] or a [*throttle.WaitError]; use
// [errors.As] to get the wait. Other refusals are the error codes of each app's
// wire package.
package hal

import "time"

// Throttle is where a user or a slot stands with its rate limit.
type Throttle struct {
	Failures uint32
	Wait     time.Duration // until the next guess is allowed; may be throttle.Forever
}
