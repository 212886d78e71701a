package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/tee/throttle"
)

// A verdict is how a guess went, for --json.
type verdict struct {
	Result    string `json:"result"`
	TimeoutMS int64  `json:"timeout_ms"`
	Failures  uint32 `json:"failures"`
}

func accepted() verdict { return verdict{Result: "ok"} }

func waitVerdict(wait time.Duration, failures uint32) verdict {
	v := verdict{"throttled", throttle.Milliseconds(wait), failures}
	switch wait {
	case 0:
		v.Result = "ok"
	case throttle.Forever:
		v.Result = "locked_out"
	}
	return v
}

// halRefusal returns err, after printing its verdict if --json is set and err is a
// refused guess rather than a fault.
func (c *cli) halRefusal(err error, state func() (hal.Throttle, error)) error {
	wrong, isWrong := errors.AsType[*throttle.WrongError](err)
	waiting, isWaiting := errors.AsType[*throttle.WaitError](err)
	if !c.json || !isWrong && !isWaiting {
		return err
	}
	now, _ := state() // the refusal matters more than a missing count
	if isWrong {
		return errors.Join(err, c.report(verdict{"wrong", throttle.Milliseconds(wrong.Wait), now.Failures}, ""))
	}
	return errors.Join(err, c.report(waitVerdict(waiting.Left, now.Failures), ""))
}

func (c *cli) reportThrottle(state hal.Throttle) error {
	return c.report(waitVerdict(state.Wait, state.Failures), "%s", describeThrottle(state.Failures, state.Wait))
}

func describeThrottle(failures uint32, wait time.Duration) string {
	next := "the next guess is allowed in " + throttle.FormatDuration(wait)
	switch wait {
	case 0:
		next = "a guess is allowed now"
	case throttle.Forever:
		next = "no guesses are left"
	}
	return fmt.Sprintf("%s; %s", terminal.Plural(int(failures), "failure"), next)
}

// A codedVerdict is the verdict of a service, which may know of an account lockout.
type codedVerdict struct {
	verdict
	Code int `json:"code,omitempty"`
}

// reportGuess reports how a service took a guess.
func (c *cli) reportGuess(err error, format string, args ...any) error {
	if err != nil {
		return c.serviceRefusal(err)
	}
	return c.report(accepted(), format, args...)
}

// serviceRefusal is halRefusal for the errors of the lock screen and the sensor.
func (c *cli) serviceRefusal(err error) error {
	r, refused := errors.AsType[*locksettings.RefusedError](err)
	if !c.json || !refused {
		return err
	}
	return errors.Join(err, c.report(codedVerdict{verdict{string(r.Result), throttle.Milliseconds(r.Wait), r.Failures}, r.Code}, ""))
}
