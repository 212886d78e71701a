package device

import (
	"cmp"
	"slices"
	"sync"
	"time"

	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/ipc"
)

// maxLoggedFaults is how many faults that are over are remembered, and how many strikes.
const maxLoggedFaults = 256

// A faultLog knows which of a lab's faults are armed, and which have struck. It
// lasts through reboots.
type faultLog struct {
	bus *ipc.Bus

	mu      sync.Mutex
	lastID  int
	faults  []*loggedFault
	strikes []strike
}

type loggedFault struct {
	control.Fault
	id int
	// lasts reports whether what holds the fault is still there: an app's run, or the boot.
	lasts func() bool
}

func (f *loggedFault) armed() bool { return f.Armed && f.lasts() }

// A strike is something that the lab did, which may have failed a call.
type strike struct {
	command string
	at      time.Time
}

// arm logs a fault for as long as it takes to arm it, and from then on if that works.
func (l *faultLog) arm(fault control.Fault, lasts func() bool, arm func(id int) error) error {
	fault.Armed = true
	l.mu.Lock()
	l.lastID++
	logged := &loggedFault{fault, l.lastID, lasts}
	l.faults = append(l.faults, logged)
	if len(l.faults) > maxLoggedFaults {
		if oldest := slices.IndexFunc(l.faults, func(f *loggedFault) bool { return !f.armed() }); oldest >= 0 {
			l.faults = slices.Delete(l.faults, oldest, oldest+1)
		}
	}
	l.mu.Unlock()
	err := arm(logged.id)
	if err != nil {
		l.forget(func(f *loggedFault) bool { return f == logged })
	}
	return err
}

func (l *faultLog) forget(which func(*loggedFault) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.faults = slices.DeleteFunc(l.faults, which)
}

// struck comes before any call that the fault fails is answered.
func (l *faultLog) struck(id int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	i := slices.IndexFunc(l.faults, func(f *loggedFault) bool { return f.id == id })
	if i < 0 || !l.faults[i].Armed {
		return
	}
	f := l.faults[i]
	f.Struck++
	f.Armed = f.Struck < f.Times || f.Fault.Fault == string(boardwire.StopWrites)
	l.addStrike(f.Command())
	l.bus.Report(ipc.Event{From: "lab", To: cmp.Or(f.App, "rpmb"), Op: "fault", Result: "struck", Detail: f.Command()})
}

// noteCommand is struck for what is no fault, but fails the calls in flight.
func (l *faultLog) noteCommand(command string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.addStrike(command)
}

func (l *faultLog) addStrike(command string) {
	l.strikes = append(l.strikes, strike{command, time.Now()})
	l.strikes = l.strikes[max(0, len(l.strikes)-maxLoggedFaults):]
}

func (l *faultLog) commandsSince(since time.Time) (commands []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.strikes {
		if !s.at.Before(since) && !slices.Contains(commands, s.command) {
			commands = append(commands, s.command)
		}
	}
	return commands
}

func (l *faultLog) list() (faults []control.Fault) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, f := range l.faults {
		listed := f.Fault
		listed.Armed = f.armed()
		faults = append(faults, listed)
	}
	return faults
}
