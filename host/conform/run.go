package conform

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/ipc"
)

// caseTimeout ends a case whose target has stopped answering. It starts again after
// each thing that the lab does.
const caseTimeout = 5 * time.Minute

// A run is one case in progress. Its methods end the case by panicking with a
// verdict, so only the case's own goroutine may call them.
type run struct {
	Target
	ctx      context.Context
	deadline *time.Timer
	cleanups []func()
	rule     string
	last     lastExchange

	margin  time.Duration // how long before the end of a wait it is tried
	ranLate bool          // a wait ended in real time before it could be tried
}

type verdict Result

func (r *run) attempt(ctx context.Context, c Case) (result Result) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	r.ctx, r.rule = ctx, strings.ReplaceAll(path.Base(c.Name), "-", " ")
	r.deadline = time.AfterFunc(caseTimeout, func() { cancel(fmt.Errorf("the case has taken %v: %w", caseTimeout, context.DeadlineExceeded)) })
	defer r.deadline.Stop()
	defer func() {
		ended := recover()
		v, isVerdict := ended.(verdict)
		if ended == nil {
			v.Outcome = Passed
		} else if !isVerdict {
			panic(ended)
		}
		for _, undo := range slices.Backward(r.cleanups) {
			undo()
		}
		result = Result(v)
		result.Name, result.Rule = c.Name, r.rule
	}()
	c.check(r)
	return result
}

// ruled makes a case whose name does not say enough of its rule.
func ruled(name string, check func(*run), rule string) Case {
	return Case{name, func(r *run) {
		r.rule = rule
		check(r)
	}}
}

// fail says what was found, and what was due in its place.
func (r *run) fail(found, due string) {
	sent, got := r.last.describe()
	panic(verdict{Outcome: Failed, Detail: found, Sent: sent, Got: got, Due: cmp.Or(due, "what the rule says")})
}

func (r *run) skipf(format string, args ...any) { r.lacks("", format, args...) }

func (r *run) lacks(need Need, format string, args ...any) {
	panic(verdict{Outcome: Skipped, Detail: fmt.Sprintf(format, args...), Needs: need})
}

// expect fails the case unless condition holds.
func (r *run) expect(condition bool, format string, args ...any) {
	r.want(condition, "", format, args...)
}

// want is expect with what was due.
func (r *run) want(condition bool, due, format string, args ...any) {
	if !condition {
		r.fail(fmt.Sprintf(format, args...), due)
	}
}

// ok fails the case if the step failed.
func (r *run) ok(step string, err error) { r.want(err == nil, "success", "%s: %v", step, err) }

// refused fails the case unless the step failed with want.
func (r *run) refused(step string, err, want error) {
	r.want(errors.Is(err, want), want.Error(), "%s: got %s", step, describe(err))
}

func describe(err error) string {
	if err == nil {
		return "success"
	}
	return err.Error()
}

func (r *run) cleanup(undo func()) { r.cleanups = append(r.cleanups, undo) }

func connect[Client interface{ Close() error }](r *run, name string, dial ipc.Dialer, newClient func(ipc.Dialer) Client) Client {
	if dial == nil {
		r.lacks(NeedsService, "the target has no %s", name)
	}
	client := newClient(dial.Tapped(func(request, reply []byte) { r.last.note(name, request, reply) }))
	r.cleanup(func() { client.Close() })
	return client
}

func (r *run) gatekeeper() *hal.Gatekeeper {
	return connect(r, "Gatekeeper", r.Gatekeeper, hal.NewGatekeeper)
}

func (r *run) weaver() *hal.Weaver { return connect(r, "Weaver", r.Weaver, hal.NewWeaver) }

func (r *run) keyMint() *hal.KeyMint { return connect(r, "KeyMint", r.KeyMint, hal.NewKeyMint) }
