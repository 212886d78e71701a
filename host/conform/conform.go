// Package conform checks the behaviour of Gatekeeper, Weaver, KeyMint, StrongBox and
// RPMB from the host's side, on swtee or on any other implementation of their wires.
// It covers what Android's VTS does, and also throttling, reboots and replays.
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
	"github.com/swtee/swtee/tee/throttle"
)

// caseTimeout ends a case whose target has stopped answering.
const caseTimeout = 5 * time.Minute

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
}

// A Lab controls a target's time and power.
type Lab interface {
	Advance(ctx context.Context, by time.Duration) (uptime time.Duration, err error)
	Reboot(context.Context) error
}

// An Outcome is how a case went.
type Outcome string

// A case that could not be run is skipped, never passed.
const (
	Passed  Outcome = "passed"
	Failed  Outcome = "failed"
	Skipped Outcome = "skipped"
)

// A Result reports on one case.
type Result struct {
	Name    string
	Outcome Outcome
	Detail  string // why it failed or was skipped
	Elapsed time.Duration
}

// A Case checks one behaviour.
type Case struct {
	Name  string // such as "gatekeeper/trusted-reenroll-keeps-sid"
	check func(*run)
}

// Cases returns the whole suite.
func Cases() []Case {
	return slices.Concat(gatekeeperCases(), weaverCases(), throttleCases(), keyMintCases(), strongBoxCases(), enrollmentKeyCases(), rpmbCases())
}

// Run runs the case.
func (c Case) Run(ctx context.Context, target Target) (result Result) {
	ctx, cancel := context.WithTimeout(ctx, caseTimeout)
	defer cancel()
	r := &run{ctx: ctx, Target: target}
	start := time.Now()
	defer func() {
		ended := recover()
		v, isVerdict := ended.(verdict)
		if ended == nil {
			v.outcome = Passed
		} else if !isVerdict {
			panic(ended)
		}
		for _, undo := range slices.Backward(r.cleanups) {
			undo()
		}
		result = Result{c.Name, v.outcome, v.detail, time.Since(start)}
	}()
	c.check(r)
	return
}
