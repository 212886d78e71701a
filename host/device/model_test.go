package device

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/throttle"
)

const modelUID = 50 // Gatekeeper's, apart from the lock screen's user 0

// A model takes a device through a seeded run of bad days, and holds each answer
// against what a guesser has been told so far.
type model struct {
	phone
	chance *rand.Rand
	host   *liar // nil when the apps are processes
	now    time.Duration
	seen   map[string]int // how often each kind of thing happened

	// Gatekeeper: the guesser knows the password of every handle but the victim's.
	known  []hal.Enrollment
	victim hal.Enrollment
	direct tally

	// The lock screen.
	storageKey [32]byte
	pins       tally
	toldWait   time.Duration // by the latest wrong guess
	waited     bool          // some wait has begun since the last right PIN
	keyVersion uint32        // the newest system on which a right PIN was given
	guesses    int
}

func newModel(b *bench, seed uint64) *model {
	m := &model{phone: newPhone(b), chance: rand.New(rand.NewPCG(seed, 2)), seen: map[string]int{}}
	if b.config.Rig != nil {
		m.host = &liar{chance: rand.New(rand.NewPCG(seed, 3)), honest: true}
		b.config.Rig.Relay = m.host.attach
	}
	b.config.RPMBBlocks = 256
	b.config.Settings.Lock.GatekeeperPrimary = seed%2 == 1
	m.storageKey, m.keyVersion = m.secure(), settings.DefaultBoot().OSVersion
	m.enrollThumb()
	first, err := m.gatekeeper.Enroll(b.t.Context(), modelUID, []byte("old1"))
	m.must(err)
	m.known = []hal.Enrollment{first}
	m.victim, err = m.gatekeeper.Reenroll(b.t.Context(), modelUID, first.Handle, []byte("old1"), []byte("7391"))
	m.must(err)
	return m
}

func (m *model) run(moves int) {
	for move := range moves {
		if move == moves/3 {
			m.fillStore()
		}
		switch kind := m.chance.IntN(40); {
		case kind < 2:
			m.restartWithOtherSettings()
		case kind < 5:
			m.attemptInOutage()
		case kind < 11:
			m.wait()
		case kind < 18:
			m.useOldPassword()
		case kind < 25:
			m.amidLies(m.guessAtVictim)
		case kind < 27:
			m.tryFinger()
		case kind < 29:
			m.ownerUnlocks()
		default:
			m.amidLies(func() { m.note(m.guessPIN(m.chance.IntN(12) == 0)) })
		}
	}
	m.ownerUnlocks()
}

// amidLies has the host lie about RPMB frames for a third of the calls.
func (m *model) amidLies(call func()) {
	if m.host != nil && m.chance.IntN(3) == 0 {
		m.host.behave(false)
		defer m.host.behave(true)
	}
	call()
}

func (m *model) restartWithOtherSettings() {
	boot := settings.DefaultBoot()
	boot.OSVersion = m.keyVersion + uint32(m.chance.IntN(2))
	lock := []settings.Lock{
		{}, {NotEnforcing: true}, {StrongAuth: true},
		{Policy: &throttle.Policy{Waits: []time.Duration{0, time.Hour}}},
		{Policy: new(settings.DefaultFingerprint())},
	}[m.chance.IntN(5)]
	m.off()
	if m.host != nil {
		m.disk = m.disk.Restart(m.chance)
		m.disk.SetFull(m.chance.IntN(3) == 0)
	}
	m.config.Settings = settings.Settings{Lock: lock, Boot: &boot}
	m.on()
	m.now, m.direct.last, m.pins.last = 0, 0, 0
	m.seen["restart"]++
}

// wait goes nearly or wholly through a wait.
func (m *model) wait() {
	wait := []time.Duration{m.toldWait, throttle.Android16().Penalty(min(14, m.direct.wrong+1))}[m.chance.IntN(2)]
	m.pass(max(0, wait-time.Duration(m.chance.IntN(2))*time.Millisecond))
}

func (m *model) pass(by time.Duration) {
	var err error
	m.now, err = m.control.Advance(m.t.Context(), by)
	m.must(err)
}

func (m *model) useOldPassword() {
	ctx, mine := m.t.Context(), m.known[m.chance.IntN(len(m.known))]
	if m.chance.IntN(4) > 0 {
		if _, err := m.gatekeeper.Verify(ctx, modelUID, 0, mine.Handle, []byte("old1")); err == nil {
			m.seen["old password"]++
		}
	} else if next, err := m.gatekeeper.Reenroll(ctx, modelUID, mine.Handle, []byte("old1"), []byte("old1")); err == nil {
		m.known = append(m.known, next)
	}
}

func (m *model) guessAtVictim() {
	right := m.direct.wrong >= 7
	password := map[bool]string{true: "7391", false: "0000"}[right]
	_, err := m.gatekeeper.Verify(m.t.Context(), modelUID, 0, m.victim.Handle, []byte(password))
	if m.host != nil {
		m.host.behave(true)
	}
	m.must(m.direct.note(right, m.gatekeeper.Explain(m.t.Context(), modelUID, err), m.now))
}

type pinAttempt struct {
	right    bool
	unlocked locksettings.Unlocked
	err      error
}

func (m *model) guessPIN(right bool) pinAttempt {
	m.guesses++
	a, guess := pinAttempt{right: right || m.pins.wrong >= 8}, locksettings.PIN(fmt.Sprint(100_000+m.guesses))
	if a.right {
		guess = oldPIN()
	}
	a.unlocked, a.err = m.lock.Unlock(m.t.Context(), 0, guess)
	return a
}

// note holds an attempt against the primary's policy, and against the wait that was
// announced, whatever the settings have become since.
func (m *model) note(a pinAttempt) {
	if answered(a.err) && m.now-m.pins.last < m.toldWait {
		m.t.Fatalf("a guess was answered %v into a wait of %v", m.now-m.pins.last, m.toldWait)
	}
	m.must(m.pins.note(a.right, a.err, m.now))
	refused, isVerdict := errors.AsType[*locksettings.RefusedError](a.err)
	switch {
	case a.err == nil && a.unlocked.StorageKey != m.storageKey:
		m.t.Fatal("the storage key has changed")
	case a.right && !isVerdict: // it may have succeeded, whatever the caller was told
		m.toldWait, m.waited, m.keyVersion = 0, false, bootInfo(m.config.Settings).OSVersion
	case isVerdict && refused.Result == locksettings.Wrong:
		if a.right {
			m.t.Fatal("the right PIN was called wrong")
		}
		m.toldWait = refused.Wait
		m.waited = m.waited || refused.Wait > 0
		m.seen["wrong PIN"]++
	case isVerdict:
		m.seen["refused PIN"]++
	}
}

// ownerUnlocks finds that nothing is lost: after the wait, the right PIN works.
func (m *model) ownerUnlocks() {
	m.pass(m.lockStatus().Wait)
	a := m.guessPIN(true)
	m.must(a.err)
	m.note(a)
	m.must(errors.Join(m.sign(), m.touch("thumb")))
}

func (m *model) lockStatus() locksettings.Status {
	status, err := m.lock.Status(m.t.Context(), 0)
	for deadline := time.Now().Add(time.Minute); err != nil && time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		status, err = m.lock.Status(m.t.Context(), 0) // an app is being restarted
	}
	m.must(err)
	return status
}

func (m *model) tryFinger() {
	if err := m.touch("thumb"); m.waited {
		m.want("a finger after a wait", err, locksettings.CredentialRequired)
		m.seen["refused finger"]++
	}
}

// attemptInOutage gives the right PIN while something is down.
func (m *model) attemptInOutage() {
	before := m.lockStatus().Failures
	var a pinAttempt
	if m.host != nil {
		m.host.setDown(true)
		a = m.guessPIN(true)
		m.host.setDown(false)
	} else {
		a = m.attemptWhileStopped()
	}
	after := m.lockStatus().Failures
	if after > before {
		m.t.Fatalf("the right PIN gave %v, and the count went from %d to %d", a.err, before, after)
	}
	if after < before || a.err == nil {
		m.note(a)
	}
	m.seen["outage"]++
}

// attemptWhileStopped stops an app, which either goes on or is killed and restarted.
func (m *model) attemptWhileStopped() pinAttempt {
	name := []string{"keymint", "weaver", "gatekeeper", "storage"}[m.chance.IntN(4)]
	app, err := m.device.power.boot.apps.find(name)
	m.must(err)
	was := app.Status()
	m.must(syscall.Kill(was.PID, syscall.SIGSTOP))
	attempted := make(chan pinAttempt)
	go func() { attempted <- m.guessPIN(true) }()
	time.Sleep(20 * time.Millisecond) // any pause will do, or none
	if m.chance.IntN(2) == 0 {
		m.must(syscall.Kill(was.PID, syscall.SIGCONT))
		return <-attempted
	}
	app.Crash()
	a := <-attempted
	keyBench{bench: m.bench}.soon("the restart", func() error {
		if status := app.Status(); !status.Running || status.Restarts == was.Restarts {
			return errors.New("it is still down")
		}
		return nil
	})
	return a
}

func TestBadDaysWinNoGuessAndLoseNothing(t *testing.T) {
	seeds := uint64(8)
	if !testenv.All() || raceDetector() {
		seeds = 2
	}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			m := newModel(newBench(t), seed)
			m.run(400)
			for _, kind := range []string{"restart", "outage", "old password", "wrong PIN", "refused PIN", "refused finger"} {
				if m.seen[kind] == 0 {
					t.Errorf("the run had no %s: %v", kind, m.seen)
				}
			}
		})
	}
	for seed := range seeds / 4 {
		t.Run(fmt.Sprint("processes, seed ", seed), func(t *testing.T) {
			testenv.Need(t, "swtpm")
			t.Parallel()
			b := newBench(t)
			b.config.Rig = nil
			m := newModel(b, seed)
			m.run(250)
			if m.seen["outage"] < 5 {
				t.Errorf("the run had few stopped apps: %v", m.seen)
			}
		})
	}
}
