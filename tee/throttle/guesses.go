package throttle

import "time"

// MaxGuesses returns the most wrong guesses that an attacker who starts with no
// failures can have checked within d of the first, that instant included.
func (p Policy) MaxGuesses(d time.Duration) int64 {
	if p.Window != nil {
		return p.Window.maxGuesses(d)
	}
	// Under a table, waiting longer than one must gains nothing.
	var state State
	clock := new(simulatedClock)
	for {
		state = p.Fail(state, clock)
		guesses, wait := int64(state.Failures), p.Wait(state, clock)
		switch left := d - clock.now; {
		case wait > left || wait == Forever:
			return guesses
		case guesses >= int64(len(p.Waits)) && wait > 0: // the same wait from here on
			return guesses + int64(left/wait)
		case guesses > maxSteps: // a policy that fails Check
			return int64(Forever)
		}
		clock.now += wait
	}
}

// maxGuesses mixes two moves: one guess short of the threshold and a pause of one
// span, or the whole threshold and a lockout. The last burst is always whole.
func (w Window) maxGuesses(d time.Duration) (most int64) {
	threshold, span, lockout := int64(w.Threshold), int64(w.Span), int64(w.Lockout)
	try := func(pauses, lockouts int64) { most = max(most, pauses*(threshold-1)+lockouts*threshold+threshold) }
	// So many moves of one kind can be traded for the other without loss that
	// some best plan makes fewer than threshold moves of one kind.
	for n := range threshold + 1 {
		if n <= int64(d)/lockout {
			try((int64(d)-n*lockout)/span, n)
		}
		if n <= int64(d)/span {
			try(n, (int64(d)-n*span)/lockout)
		}
	}
	return most
}

type simulatedClock struct{ now time.Duration }

func (c *simulatedClock) Now() time.Duration { return c.now }
func (c *simulatedClock) Boot() uint64       { return 1 }
