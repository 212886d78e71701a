package throttle_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/throttle"
)

// These are the figures that Android publishes for the policy.
func ExamplePolicy_MaxGuesses() {
	for _, within := range []string{"1m", "6m", "25m", "24h", "5y"} {
		d, _ := throttle.ParseDuration(within)
		fmt.Println(within, throttle.Android16().MaxGuesses(d))
	}
	// Output:
	// 1m 6
	// 6m 7
	// 25m 8
	// 24h 12
	// 5y 19
}

// search plays every strategy against the engine, second by second.
func search(p throttle.Policy, s throttle.State, now, end time.Duration, known map[string]int64) (most int64) {
	key := fmt.Sprint(s, now)
	if most, ok := known[key]; ok || now > end {
		return most
	}
	most = search(p, s, now+time.Second, end, known)
	if clock := (&testenv.Clock{Uptime: now}); p.Wait(s, clock) == 0 {
		most = max(most, 1+search(p, p.Fail(s, clock), now, end, known))
	}
	known[key] = most
	return most
}

func TestMaxGuessesIsWhatTheBestAttackerGets(t *testing.T) {
	const s = time.Second
	policies := []throttle.Policy{{Waits: []time.Duration{0, 3 * s, 0, 2 * s}}, {Waits: []time.Duration{s, throttle.Forever}}}
	for threshold := uint32(1); threshold <= 3; threshold++ {
		for _, w := range [][2]time.Duration{{s, s}, {2 * s, 3 * s}, {3 * s, 4 * s}, {2 * s, 7 * s}} {
			policies = append(policies, throttle.Policy{Window: &throttle.Window{Threshold: threshold, Span: w[0], Lockout: w[1]}})
		}
	}
	for _, policy := range policies {
		for end := time.Duration(0); end <= 13*s; end += s {
			if got, want := policy.MaxGuesses(end), search(policy, throttle.State{}, 0, end, map[string]int64{}); got != want {
				t.Errorf("%v within %v: %d, and a search finds %d", policy, end, got, want)
			}
		}
	}
}
