// Package conform checks the behaviour of Gatekeeper, Weaver, KeyMint, StrongBox and
// RPMB from the host's side, on swtee or on any other implementation of their wires.
// It covers what Android's VTS does, and also throttling, reboots, storage faults and replays.
//
// The cases are destructive: they delete users and keys, overwrite Weaver slots
// and RPMB blocks, and use up guesses. Run them one at a time:
//
//	for _, c := range conform.Cases() {
//		result := c.Run(ctx, target)
//	}
package conform

import (
	"context"
	"slices"
	"time"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// A Target is what to check. Cases skip when something they need is left zero.
type Target struct {
	Gatekeeper, Weaver, KeyMint ipc.Dialer
	// StrongBox must be given if the target has one: the cases that agree a new
	// token key would otherwise leave it with the old.
	StrongBox ipc.Dialer
	// The policies that the target claims. Without them, only what Android
	// requires of every policy is checked.
	GatekeeperPolicy, WeaverPolicy *throttle.Policy

	RPMB    rpmb.Transport
	RPMBKey rpmb.Key // is programmed if the device has none

	Lab Lab
	// ManualClock says that only Lab moves the clock, so that waits can be
	// checked to the millisecond.
	ManualClock bool
	// TokenKey returns the key that signs this boot's auth tokens, as a test build may
	// tell. Without it, their MACs are checked by KeyMint.
	TokenKey func(context.Context) (authtoken.Key, error)
}

// A Lab controls a target's time and power. A method that returns
// [errors.ErrUnsupported] skips the cases that need it. The uptime is not used.
type Lab interface {
	Advance(ctx context.Context, by time.Duration) (uptime time.Duration, err error)
	Reboot(context.Context) error
}

// A StorageLab is a [Lab] that can also make every write to the target's secure
// storage fail. A case that switches storage off switches it on again.
type StorageLab interface {
	Lab
	SetStorage(ctx context.Context, on bool) error
}

// An Outcome is how a case went.
type Outcome string

// A case that could not be run is skipped, never passed.
const (
	Passed  Outcome = "passed"
	Failed  Outcome = "failed"
	Skipped Outcome = "skipped"
)

// A Need is something that a skipped case lacked, and that a [Target] can give.
type Need string

// Each but the first two is a field of [Target], or a method of its Lab.
const (
	NeedsService  Need = "service" // Gatekeeper, Weaver, KeyMint, StrongBox or RPMB
	NeedsKeyMint5 Need = "KeyMint 5"
	NeedsPolicy   Need = "policy"
	NeedsTokenKey Need = "token key"
	NeedsAdvance  Need = "advance"
	NeedsReboot   Need = "reboot"
	NeedsStorage  Need = "storage"
)

// A Result reports on one case.
type Result struct {
	Name    string
	Outcome Outcome
	Detail  string // why it failed or was skipped
	Elapsed time.Duration

	Rule  string // what the case checks
	Needs Need   // of a skipped case, if the target could have given it
	// A failed case has its last request and the reply, in CBOR's diagnostic
	// notation, and what was due.
	Sent, Got, Due string
}

// A Case checks one behaviour.
type Case struct {
	Name  string // such as "gatekeeper/trusted-reenroll-keeps-sid"
	check func(*run)
}

// Cases returns the whole suite.
func Cases() []Case {
	return slices.Concat(gatekeeperCases(), handleCases(), tokenCases(), weaverCases(), malformedCases(), throttleCases(),
		keyMintCases(), strongBoxCases(), enrollmentKeyCases(), rpmbCases())
}

// Run runs the case.
func (c Case) Run(ctx context.Context, target Target) (result Result) {
	start := time.Now()
	for margin := firstMargin; margin <= lastMargin; margin *= 3 {
		r := &run{Target: target, margin: margin}
		result = r.attempt(ctx, c)
		if !r.ranLate {
			break
		}
	}
	result.Elapsed = time.Since(start)
	return result
}
