package throttle_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/throttle"
)

// The legacy table is output of AOSP's C++ GateKeeper; the other was transcribed.
func TestTimeoutVectors(t *testing.T) {
	var vectors struct {
		Legacy []int64 `json:"legacy_ms"`
		QPR2   []int64 `json:"qpr2_ms"`
	}
	testenv.Vectors(t, "timeouts.json", &vectors)
	for name, table := range map[string][]int64{"android-legacy": vectors.Legacy, "android16-qpr2": append(vectors.QPR2, 1<<63-1, 1<<63-1)} {
		policy, err := throttle.Named(name)
		if err = errors.Join(err, policy.Check()); err != nil {
			t.Fatal(err)
		}
		for failures, want := range table {
			if got := throttle.Milliseconds(policy.Penalty(uint32(failures))); got != want {
				t.Errorf("%s after %d failures: %d ms, want %d", name, failures, got, want)
			}
		}
	}
}

func TestTheCountIsSavedBeforeTheComparison(t *testing.T) {
	var order []string
	err := throttle.Android16().Guess(throttle.State{}, new(testenv.Clock),
		func(s throttle.State) error {
			order = append(order, []string{"clear", "count"}[s.Failures])
			return nil
		},
		func() bool { order = append(order, "compare"); return true })
	if err != nil || !slices.Equal(order, []string{"count", "compare", "clear"}) {
		t.Errorf("got %v, %v", order, err)
	}
}

func TestAGuessThatCannotBeCountedIsNotCompared(t *testing.T) {
	err := throttle.Android16().Guess(throttle.State{}, new(testenv.Clock),
		func(throttle.State) error { return testenv.ErrInjected },
		func() bool {
			t.Error("it was compared")
			return true
		})
	if !errors.Is(err, testenv.ErrInjected) {
		t.Errorf("got %v", err)
	}
}

func failTimes(p throttle.Policy, s throttle.State, clock throttle.Clock, n int) throttle.State {
	for range n {
		s = p.Fail(s, clock)
	}
	return s
}

func TestAfterARebootTheWaitRunsOnceFromBoot(t *testing.T) {
	// Whether the old stamp is ahead of the new clock or behind it makes no difference.
	for _, stamp := range []time.Duration{0, time.Second, time.Hour} {
		policy, clock := throttle.Android16(), &testenv.Clock{Uptime: stamp}
		state := failTimes(policy, throttle.State{}, clock, 5)
		clock.Reboot()
		for _, clock.Uptime = range []time.Duration{0, 10 * time.Second, time.Minute} {
			if got := policy.Wait(state, clock); got != time.Minute-clock.Uptime {
				t.Errorf("failed at %v; %v after the reboot the wait is %v", stamp, clock.Uptime, got)
			}
		}
	}
}

func window() throttle.Policy {
	return throttle.Policy{Window: &throttle.Window{Threshold: 5, Span: 180 * time.Second, Lockout: 300 * time.Second}}
}

func TestWindow(t *testing.T) {
	for name, c := range map[string]struct {
		failures []time.Duration // seconds
		want     time.Duration
	}{
		"under the threshold":              {[]time.Duration{0, 1, 2, 3}, 0},
		"at the threshold":                 {[]time.Duration{0, 1, 2, 3, 179}, 300},
		"the first has left the window":    {[]time.Duration{0, 1, 2, 3, 180}, 0},
		"the window slides":                {[]time.Duration{0, 170, 171, 172, 181, 182}, 300},
		"a served lockout starts it again": {[]time.Duration{0, 0, 0, 0, 0, 300, 300, 300, 300}, 0},
	} {
		var state throttle.State
		clock := new(testenv.Clock)
		for _, at := range c.failures {
			clock.Uptime = at * time.Second //nolint:durationcheck // the table is in seconds
			state = window().Fail(state, clock)
		}
		if got := window().Wait(state, clock); got/time.Second != c.want {
			t.Errorf("%s: the wait is %v", name, got)
		}
	}
}

func TestARebootEmptiesNoWindow(t *testing.T) {
	clock := &testenv.Clock{Uptime: time.Hour}
	state := failTimes(window(), throttle.State{}, clock, 4)
	clock.Reboot()
	if wait := window().Wait(window().Fail(state, clock), clock); wait != 300*time.Second {
		t.Errorf("the wait is %v", wait)
	}
}

func TestPoliciesThatWouldNotLimitAreRefused(t *testing.T) {
	for name, policy := range map[string]throttle.Policy{
		"empty":               {},
		"ends in zero":        {Waits: []time.Duration{time.Second, 0}},
		"negative":            {Waits: []time.Duration{-time.Second, time.Second}},
		"forever, then more":  {Waits: []time.Duration{throttle.Forever, time.Second}},
		"no threshold":        {Window: &throttle.Window{Span: time.Second, Lockout: time.Second}},
		"no span":             {Window: &throttle.Window{Threshold: 5, Lockout: time.Second}},
		"lockout below span":  {Window: &throttle.Window{Threshold: 5, Span: time.Minute, Lockout: time.Second}},
		"both table and span": {Waits: []time.Duration{time.Second}, Window: window().Window},
	} {
		if policy.Check() == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestDurations(t *testing.T) {
	for text, want := range map[string]string{
		"90m": "1h30m", "1.5d": "1d12h", "1y2d": "1y2d", "59999ms": "59.999s", "0": "0s", "8760h": "1y",
		"": "", "5": "", "-1s": "", "1w": "", "1s 2s": "", "300y": "", "200y200y": "", "s": "",
	} {
		d, err := throttle.ParseDuration(text)
		if (err != nil) != (want == "") || err == nil && throttle.FormatDuration(d) != want {
			t.Errorf("%q: got %v, %v; want %q", text, d, err, want)
		}
	}
}

func FuzzParseDuration(f *testing.F) {
	f.Add("1y2d3h4m5.006s")
	f.Fuzz(func(t *testing.T, text string) {
		d, err := throttle.ParseDuration(text)
		if err != nil {
			return
		}
		if again, err := throttle.ParseDuration(throttle.FormatDuration(d)); d < 0 || err != nil || again != d.Truncate(time.Millisecond) {
			t.Errorf("%q is %v, which comes back as %v, %v", text, d, again, err)
		}
	})
}
