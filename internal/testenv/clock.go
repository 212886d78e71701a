package testenv

import (
	"errors"
	"time"
)

// A Clock is a secure clock that a test sets.
type Clock struct {
	Uptime time.Duration
	boots  uint64
}

// Now returns Uptime.
func (c *Clock) Now() time.Duration { return c.Uptime }

// Boot returns the number of this boot.
func (c *Clock) Boot() uint64 { return c.boots + 1 }

// Reboot starts the clock again.
func (c *Clock) Reboot() { c.Uptime, c.boots = 0, c.boots+1 }

// ErrInjected is a failure that a test asked for.
var ErrInjected = errors.New("injected failure")
