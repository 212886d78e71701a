package limiter

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	pattern, pin = 1, 3
	right        = "1234"
)

// A fixture is a limiter in front of a primary that knows one PIN and never waits.
type fixture struct {
	*Limiter
	t      *testing.T
	clock  *testenv.Clock
	stored uint32
	asked  int
}

func newFixture(t *testing.T, enforcing bool) *fixture {
	clock := new(testenv.Clock)
	return &fixture{Limiter: New(Config{throttle.Android16(), enforcing, clock}, 0), t: t, clock: clock}
}

func (r *fixture) reboot() {
	r.clock.Reboot()
	r.Limiter = New(r.config, r.stored)
}

func (r *fixture) save(failures uint32) error { r.stored = failures; return nil }

func (r *fixture) attempt(guess calls.Credential, primary error) error {
	before := r.stored
	return r.Guess(Attempt{
		Guess: guess, Save: r.save, Certain: true,
		Compare: func() error {
			r.asked++
			return primary
		},
		TakeBack: func() error { return r.save(before) },
	})
}

func pinOf(text string) calls.Credential { return calls.Credential{Type: pin, Secret: []byte(text)} }

func verdict(err error) calls.Refused {
	if refused, ok := errors.AsType[*calls.Refused](err); ok {
		return *refused
	}
	return calls.Refused{Result: calls.Result(fmt.Sprint(err))}
}

// want makes guesses that should all have one result, and returns the last verdict.
func (r *fixture) want(result calls.Result, guesses ...string) (got calls.Refused) {
	r.t.Helper()
	for _, guess := range guesses {
		var primary error
		if guess != right {
			primary = &throttle.WrongError{}
		}
		if got = verdict(r.attempt(pinOf(guess), primary)); got.Result != result {
			r.t.Fatalf("guess %s: got %+v, want %s", guess, got, result)
		}
	}
	return got
}

const ok = "<nil>"

func TestEveryWaitEndsOnTimeAndThenNoGuessesAreLeft(t *testing.T) {
	r := newFixture(t, true)
	for i, wait := range throttle.Android16().Waits {
		if got := r.want(calls.Wrong, fmt.Sprint(2000+i)); got.Wait != wait || got.Failures != uint32(i+1) {
			t.Fatalf("failure %d: got %+v, want a wait of %v", i+1, got, wait)
		}
		if wait > 0 && wait != throttle.Forever {
			r.clock.Uptime += wait - time.Millisecond
			if got := r.want(calls.Throttled, right); got.Wait != time.Millisecond {
				t.Fatalf("failure %d: %v left", i+1, got.Wait)
			}
			r.clock.Uptime += time.Millisecond
		}
	}
	r.reboot()
	if r.want(calls.LockedOut, right); r.asked != 20 {
		t.Errorf("the primary was asked %d times", r.asked)
	}
}

func TestAfterARebootTheWaitRunsFromBoot(t *testing.T) {
	r := newFixture(t, true)
	r.clock.Uptime = time.Hour
	r.want(calls.Wrong, "0001", "0002", "0003", "0004", "0005")
	r.clock.Reboot()
	r.clock.Uptime = 25 * time.Second
	if r.Limiter = New(r.config, r.stored); r.Wait() != 35*time.Second {
		t.Errorf("%v left", r.Wait())
	}
}

func TestSuccessClearsTheCountAndTheSavedGuesses(t *testing.T) {
	r := newFixture(t, true)
	r.want(calls.Wrong, "0001", "0002")
	if r.want(ok, right); r.stored != 0 || len(r.saved) != 0 {
		t.Errorf("%d failures and %d guesses are left", r.stored, len(r.saved))
	}
	r.want(calls.Wrong, "0001")
}

func TestAWaitComesBeforeADuplicate(t *testing.T) {
	r := newFixture(t, true)
	r.want(calls.Wrong, "0001", "0002", "0003", "0004", "0005")
	r.want(calls.Throttled, "0005")
}

func TestADuplicateCostsNothing(t *testing.T) {
	for _, guess := range []calls.Credential{pinOf("0001"), {Type: pattern, Secret: []byte("14789")}} {
		r := newFixture(t, true)
		_ = r.attempt(guess, &throttle.WrongError{})
		for range 100 {
			if got := verdict(r.attempt(guess, nil)); got.Result != calls.Duplicate || r.stored != 1 || r.asked != 1 {
				t.Fatalf("got %+v, with %d counted and %d asked", got, r.stored, r.asked)
			}
		}
	}
}

func TestTheLeastRecentOfFiveGuessesIsDropped(t *testing.T) {
	for repeated, dropped := range map[string]string{"0005": "0001", "0001": "0002"} {
		r := newFixture(t, true)
		r.config.Policy = throttle.Policy{Waits: []time.Duration{8: time.Hour}}
		r.want(calls.Wrong, "0001", "0002", "0003", "0004", "0005")
		r.want(calls.Duplicate, repeated)
		r.want(calls.Wrong, "0006")
		for i := 1; i <= 6; i++ {
			if guess := fmt.Sprintf("%04d", i); guess != dropped {
				r.want(calls.Duplicate, guess)
			}
		}
		r.want(calls.Wrong, dropped)
	}
}

func TestGuessesAreDroppedFiveMinutesAfterTheLastNewOne(t *testing.T) {
	r := newFixture(t, true)
	r.want(calls.Wrong, "0001")
	r.clock.Uptime += 4 * time.Minute
	r.want(calls.Wrong, "0002")
	r.clock.Uptime += 5*time.Minute - time.Millisecond
	r.want(calls.Duplicate, "0001", "0002")
	r.clock.Uptime += time.Millisecond
	r.want(calls.Wrong, "0002", "0001")
}

func TestAnExpiryFromBeforeASuccessDropsNothing(t *testing.T) {
	r := newFixture(t, true)
	r.want(calls.Wrong, "0001")
	r.clock.Uptime += 4 * time.Minute
	r.want(ok, right)
	r.want(calls.Wrong, "0002")
	r.clock.Uptime += 4 * time.Minute
	r.want(calls.Duplicate, "0002")
}

func TestTheCallerMayWipeItsGuess(t *testing.T) {
	r, guess := newFixture(t, true), pinOf("0001")
	_ = r.attempt(guess, &throttle.WrongError{})
	clear(guess.Secret)
	r.want(calls.Duplicate, "0001")
}

func TestTheTypeIsPartOfAGuess(t *testing.T) {
	r := newFixture(t, true)
	_ = r.attempt(calls.Credential{Type: pattern, Secret: []byte("1478")}, &throttle.WrongError{})
	r.want(calls.Wrong, "1478")
}

func TestAShortGuessIsRefusedInBothModes(t *testing.T) {
	for _, enforcing := range []bool{true, false} {
		r := newFixture(t, enforcing)
		r.want(calls.TooShort, "", "123", "äöü")
		if got := r.want(calls.Wrong, "0001"); got.Failures != 1 {
			t.Errorf("got %+v", got)
		}
	}
}

func TestNotEnforcingPassesEveryGuess(t *testing.T) {
	r := newFixture(t, false)
	for i := range 100 {
		if got := r.want(calls.Wrong, fmt.Sprint(2000+i), fmt.Sprint(2000+i)); got.Wait != 0 {
			t.Fatalf("got %+v", got)
		}
	}
	if r.asked != 200 || r.stored != 100 {
		t.Errorf("%d asked, and %d counted", r.asked, r.stored)
	}
}

func TestAFaultIsCountedButNotSavedNorCalledWrong(t *testing.T) {
	r := newFixture(t, true)
	if err := r.attempt(pinOf(right), testenv.ErrInjected); !errors.Is(err, testenv.ErrInjected) || r.stored != 1 {
		t.Errorf("got %v, and %d counted", err, r.stored)
	}
	r.want(ok, right)
}

func TestTheLongerWaitApplies(t *testing.T) {
	for _, c := range []struct {
		enforcing     bool
		primary, want time.Duration
	}{
		{true, time.Second, time.Minute}, {true, time.Hour, time.Hour}, {false, time.Second, time.Second}, {false, 0, 0},
	} {
		r := newFixture(t, c.enforcing)
		r.want(calls.Wrong, "0001", "0002", "0003", "0004")
		if got := verdict(r.attempt(pinOf("0005"), &throttle.WrongError{Wait: c.primary})); got.Wait != c.want || r.Wait() != c.want {
			t.Errorf("%+v: told %v, with %v left", c, got.Wait, r.Wait())
		}
		if r.clock.Uptime += c.want + time.Second; r.Wait() != 0 {
			t.Errorf("%+v: %v left after the end", c, r.Wait())
		}
	}
}

func TestACountThatCannotBeSavedStopsTheGuess(t *testing.T) {
	err := newFixture(t, true).Guess(Attempt{
		Guess: pinOf(right),
		Save:  func(uint32) error { return testenv.ErrInjected },
		Compare: func() error {
			t.Error("the guess was compared")
			return nil
		},
	})
	if !errors.Is(err, testenv.ErrInjected) {
		t.Errorf("got %v", err)
	}
}

func TestAGuessThatThePrimaryCouldNotCountIsTakenBack(t *testing.T) {
	r := newFixture(t, true)
	r.want(calls.Wrong, "0001")
	if err := r.attempt(pinOf(right), calls.ErrUncounted); !errors.Is(err, calls.ErrUncounted) || r.stored != 1 || r.Failures() != 1 {
		t.Errorf("got %v, with %d stored and %d in memory", err, r.stored, r.Failures())
	}
	err := r.Guess(Attempt{
		Guess: pinOf(right), Save: r.save,
		Compare:  func() error { return calls.ErrUncounted },
		TakeBack: func() error { return testenv.ErrInjected },
	})
	if errors.Is(err, calls.ErrUncounted) || r.Failures() != 2 {
		t.Errorf("if that fails: got %v, with %d failures", err, r.Failures())
	}
}
