package foreign

import (
	"math"
	"time"
)

const (
	minute  = 60_000
	hour    = 60 * minute
	day     = 24 * hour
	forever = math.MaxInt64
)

func (b *Board) timeout(failures int64) int64 {
	switch {
	case b.has("a sixth free guess"):
		failures--
	case b.has("no wait after the fifth") && failures > 5, b.has("no wait after the twelfth") && failures > 12, b.has("no throttling"):
		return 0
	case b.has("waits stop growing"):
		failures = min(failures, 5)
	case b.has("no lockout"):
		failures = min(failures, 19)
	case b.has("a lockout after 19 guesses") && failures == 19:
		return forever
	case b.has("the draft's tenth wait") && failures == 10:
		return 243 * minute
	case b.has("a year has 360 days") && failures == 17:
		return 360 * day
	case b.has("no wait at the legacy tenth") && failures == 10:
		return 0
	}
	if b.Legacy {
		return legacyTimeout(failures)
	}
	waits := []int64{minute, 5 * minute, 15 * minute, 30 * minute, 90 * minute, 4 * hour, 12 * hour, 36 * hour, 4 * day, 13 * day, 41 * day, 123 * day, 365 * day, 1095 * day, 3285 * day, forever}
	if failures < 5 {
		return 0
	}
	wait := waits[min(failures, 20)-5]
	return pick(b, "only 31 bits of a wait are enforced", min(wait, math.MaxInt32), wait)
}

func legacyTimeout(failures int64) int64 {
	switch {
	case failures < 10 && failures != 5:
		return 0
	case failures >= 140:
		return day
	}
	return 30_000 << max(0, (failures-30)/10)
}

type verdict int

const (
	right verdict = iota
	wrong
	waiting
	failed
)

// left returns what is left of a record's wait.
func (b *Board) left(name string, keepsDeadline bool) int64 {
	r, now := b.cache[name], b.now()
	timeout := b.timeout(r.failures)
	switch {
	case timeout == 0:
		return 0
	case timeout == forever:
		return pick(b, "a lockout ends after 30 years", max(0, 1-(now-r.last)/(30*365*day))*forever, forever)
	case now < r.last && b.has("a reboot lifts a wait"):
		return 0
	case now < r.last:
		if !keepsDeadline && !b.has("a reboot lengthens a wait") {
			r.last = now
			b.store(name, r, true)
		}
		return timeout
	}
	left := r.last + timeout - now
	switch {
	case b.has("a wait is reported in full each time") && left > 0:
		return timeout
	case b.has("a wait ends 5 s early") && left < 5000:
		return 0
	case b.has("a wait ends 1 ms late") && left == 0:
		return 1
	}
	return max(0, left)
}

// guess is the heart of both apps. It also returns the wait to report.
func (b *Board) guess(name, guess string, matches, keepsDeadline bool) (verdict, int64) {
	if left := b.left(name, keepsDeadline); left > 0 && !b.has("a wait is reported and not enforced") {
		return b.refuse(name, matches, left)
	}
	r := b.cache[name]
	switch {
	case b.has("compares before it counts") && matches && r.failures == 0:
		return right, 0
	case b.has("compares first, and then cannot clear") && matches && b.storageOff:
		return failed, 0
	case b.has("compares first, and then cannot clear") && b.storageOff:
		return wrong, b.timeout(r.failures + 1)
	case b.has("a repeated guess is free") && !matches && guess == r.lastGuess:
		return wrong, 0
	case b.has("failures are forgotten after a month") && b.now()-r.last > 30*day && r.failures < 5:
		r.failures = 0
	case b.has("counts in a race"):
		b.mu.Unlock()
		time.Sleep(5 * time.Millisecond)
		b.mu.Lock()
	}
	before := r.failures
	r.failures, r.last, r.lastGuess = pick(b, "the count has 8 bits", (r.failures+1)&0xff, r.failures+1), b.now(), guess
	durable := !b.has("the count is lost at a reboot") && (b.timeout(r.failures) > 0 || !b.has("only a count with a wait is stored"))
	if !b.store(name, r, durable) && !b.has("ignores a failure to count") {
		return failed, 0
	}
	if !matches || b.has("the last guess is not compared") && r.failures == 20 {
		return wrong, pick(b, "the guess that starts a wait does not say so", 0, b.timeout(r.failures))
	}
	r.failures = pick(b, "a success does not clear the count", before, pick(b, "a success takes off one failure", max(0, before-1), 0))
	b.store(name, r, !b.has("a success is lost at a reboot"))
	if b.has("a success clears every count") {
		b.clearCounts()
	}
	return right, 0
}

func (b *Board) clearCounts() {
	for name, r := range b.cache {
		r.failures = 0
		b.store(name, r, true)
	}
}

// refuse answers a guess during a wait.
func (b *Board) refuse(name string, matches bool, left int64) (verdict, int64) {
	r := b.cache[name]
	switch {
	case b.has("the right guess passes during a wait") && matches:
		return right, 0
	case b.has("a wait tells right from wrong") && !matches:
		return wrong, 0
	case b.has("a refused guess restarts the wait"):
		r.last = b.now()
	case b.has("a refused guess is counted"):
		r.failures++
	case b.has("a refused right guess clears the count") && matches:
		r.failures = 0
	}
	b.store(name, r, true)
	return waiting, left
}
