package tee

import (
	"context"
	"fmt"
	"time"

	"github.com/swtee/swtee/ipc"
)

// An app is restarted at once, and at once again for its first few crashes in a
// row. After those the pause doubles, from firstPause to longestPause. A run of
// steadyRun ends the row, and so does [Instance.Crash].
const (
	quickRestarts = 3
	firstPause    = 50 * time.Millisecond
	longestPause  = 5 * time.Second
	steadyRun     = time.Second
)

// Crash kills the app, which is then restarted.
func (in *Instance) Crash() {
	in.mu.Lock()
	current := in.current
	in.crashed = current
	in.mu.Unlock()
	current.kill()
}

// Await returns when the app is ready for calls, or has failed to restart.
func (in *Instance) Await(ctx context.Context) error {
	name := in.spec.App.Name
	ctx, cancel := context.WithTimeoutCause(ctx, startTimeout, ipc.ErrTimeout.With("%s is not back after %v", name, startTimeout))
	defer cancel()
	for {
		in.mu.Lock()
		serving, fault, changed := in.serving, in.fault, in.changed
		in.mu.Unlock()
		if fault != nil {
			return fmt.Errorf("%s did not restart: %w", name, fault)
		}
		if serving != nil && !hasEnded(serving) {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func hasEnded(r run) bool {
	select {
	case <-r.ended():
		return true
	default:
		return false
	}
}

// announce wakes Await. The run is nil after a failure to restart.
func (in *Instance) announce(serving run) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.serving = serving
	close(in.changed)
	in.changed = make(chan struct{})
}

func (in *Instance) restartWhenEnded(settings []byte) {
	for crashes := 0; ; {
		began := time.Now()
		if !in.awaitEnd() {
			return
		}
		if onPurpose := in.noteEnd(); onPurpose || time.Since(began) >= steadyRun {
			crashes = 0
		}
		for restarted := false; !restarted; {
			crashes++
			select {
			case <-time.After(pause(crashes)):
			case <-in.ctx.Done():
				return
			}
			restarted = in.restart(settings)
			if in.ctx.Err() != nil {
				return
			}
		}
	}
}

// noteEnd records how the current run has ended, and reports whether Crash ended it.
func (in *Instance) noteEnd() (onPurpose bool) {
	name, how := in.spec.App.Name, in.current.kill()
	in.mu.Lock()
	onPurpose = in.crashed == in.current
	if onPurpose {
		how = "killed by `swtee lab fault crash`"
	}
	in.running, in.lastEnd = false, how
	in.restarts++
	in.mu.Unlock()
	in.launcher.Log.Warn("app ended; restarting it", "app", name, "how", how)
	in.launcher.Bus.Report(ipc.Event{From: "platform", To: name, Op: "restart", Result: "crashed", Detail: how})
	return onPurpose
}

func (in *Instance) restart(settings []byte) (restarted bool) {
	next, err := in.spawn()
	if err == nil {
		err = in.start(in.ctx, next, settings)
	}
	if err != nil {
		if in.ctx.Err() == nil {
			in.launcher.Log.Error("app did not restart", "app", in.spec.App.Name, "cause", err)
		}
		in.announce(nil)
		return false
	}
	if in.spec.Restarted != nil {
		in.spec.Restarted(in.ctx)
	}
	in.announce(next)
	return true
}

// awaitEnd reports whether the current run ended before the instance was closed.
func (in *Instance) awaitEnd() bool {
	select {
	case <-in.current.ended():
		return true
	case <-in.ctx.Done():
		return false
	}
}

func pause(crashes int) time.Duration {
	if crashes <= quickRestarts {
		return 0
	}
	return min(firstPause<<min(crashes-quickRestarts-1, 16), longestPause)
}
