package supervise

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/swtee/swtee/ipc"
)

func TestTheWatchdogTellsHungFromBusy(t *testing.T) {
	const never = time.Hour
	oneCall := ipc.Pulse{Calls: 1}
	for name, c := range map[string]struct {
		vitals   Vitals
		cpuShare float64
		pulse    ipc.Pulse
		answers  bool
		want     time.Duration
	}{
		"blocked":                  {pulse: oneCall, want: 8 * time.Second},
		"stopped":                  {vitals: Vitals{stopped: true}, want: 8 * time.Second},
		"frozen":                   {pulse: ipc.Pulse{Silent: true}, want: 8 * time.Second},
		"spinning":                 {vitals: Vitals{working: true}, cpuShare: 2, pulse: oneCall, want: 8 * time.Second},
		"on a loaded machine":      {vitals: Vitals{working: true}, cpuShare: 0.1, pulse: oneCall, want: 80 * time.Second},
		"waiting for a disk":       {vitals: Vitals{working: true}, pulse: ipc.Pulse{Silent: true}, want: never},
		"waiting for another":      {pulse: ipc.Pulse{Calls: 1, Occupied: true}, want: 301 * time.Second},
		"under a debugger":         {vitals: Vitals{stopped: true, debugged: true}, want: never},
		"answering its other call": {pulse: oneCall, answers: true, want: never},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := &Watchdog{Period: Period}
				w.Vitals = func() Vitals {
					c.vitals.cpu += time.Duration(c.cpuShare * float64(Period))
					return c.vitals
				}
				w.Pulse = func(context.Context) ipc.Pulse {
					if c.answers {
						c.pulse.Answered++
					}
					return c.pulse
				}
				ctx, cancel := context.WithTimeout(t.Context(), never)
				defer cancel()
				start := time.Now()
				cause := w.WatchCalls(ctx, nil, func(time.Duration) {})
				if took := time.Since(start); took != c.want || (cause == "") != (c.want == never) {
					t.Errorf("got %q after %v, want a verdict after %v", cause, took, c.want)
				}
			})
		})
	}
}

func TestTheWatchdogLeavesAnIdleAppAlone(t *testing.T) {
	looks := 0
	w := &Watchdog{Period: time.Millisecond, Vitals: func() Vitals { return Vitals{} }}
	w.Pulse = func(context.Context) ipc.Pulse {
		looks++
		return ipc.Pulse{}
	}
	if cause := w.WatchCalls(t.Context(), nil, func(time.Duration) {}); cause != "" || looks != 1 {
		t.Errorf("got %q after %d looks", cause, looks)
	}
}
