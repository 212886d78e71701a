package gatekeeper

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// A pair is a handle and its password.
type pair struct {
	t        *testing.T
	g        *gatekeeper
	handle   wire.Handle
	password string
}

func firstPair(t *testing.T, g *gatekeeper, password string) pair {
	t.Helper()
	reply, err := g.enroll(t.Context(), wire.EnrollRequest{NewPassword: []byte(password)})
	if err != nil {
		t.Fatal(err)
	}
	return pair{t, g, reply.Handle, password}
}

func (p pair) try(password string) error {
	_, err := p.g.verify(p.t.Context(), wire.VerifyRequest{Handle: p.handle, Password: []byte(password)})
	return err
}

func (p pair) tryReenroll(password string) (pair, error) {
	reply, err := p.g.enroll(p.t.Context(), wire.EnrollRequest{
		CurrentHandle: &p.handle, CurrentPassword: new([]byte(p.password)), NewPassword: []byte(password),
	})
	return pair{p.t, p.g, reply.Handle, password}, err
}

func (p pair) reenroll(password string) pair {
	p.t.Helper()
	next, err := p.tryReenroll(password)
	if err != nil {
		p.t.Fatal(err)
	}
	return next
}

func (p pair) typos(n int) {
	p.t.Helper()
	for range n {
		if err := p.try("typo"); !errors.As(err, new(*throttle.WrongError)) {
			p.t.Fatalf("a typo gave %v", err)
		}
	}
}

// leaves verifies the pair, and checks how many failures are left.
func (p pair) leaves(want uint32) {
	p.t.Helper()
	if err := p.try(p.password); err != nil {
		p.t.Fatal(err)
	}
	if got := failures(p.t, p.g); got != want {
		p.t.Fatalf("%s left %d failures, want %d", p.password, got, want)
	}
}

// withSalt returns the pair under a handle that Gatekeeper never made.
func (p pair) withSalt(salt uint64) pair {
	h, _ := parseHandle(p.handle)
	h.salt = salt
	p.handle = h.bytes()
	return p
}

func TestAnOldPasswordClearsOnlyItsOwnTypos(t *testing.T) {
	g, _, _ := newGatekeeper(throttle.Android16())
	old := firstPair(t, g, "old1")
	latest := old.reenroll("7391")
	latest.typos(2)
	old.typos(2)
	old.leaves(2)
	old.typos(1)
	old.withSalt(1).typos(1)
	latest.leaves(0)
}

func TestReenrollingAnOldHandleClearsNothingOfTheOthers(t *testing.T) {
	for _, attackerIsFirst := range []bool{false, true} {
		g, _, _ := newGatekeeper(throttle.Android16())
		old := firstPair(t, g, "old1")
		attacker, victim := old.reenroll("first"), old.reenroll("second")
		if !attackerIsFirst {
			attacker, victim = victim, attacker
		}
		victim.typos(3)
		attacker.leaves(3)
		attacker.reenroll("again").leaves(3)
		victim.leaves(0)
	}
}

func TestForgedHandlesCannotPushAChargeOut(t *testing.T) {
	patient := throttle.Policy{Waits: []time.Duration{199: time.Second}}
	g, _, _ := newGatekeeper(patient)
	old := firstPair(t, g, "old1")
	old.reenroll("7391").typos(1)
	for salt := range uint64(2 * maxCharges) {
		old.withSalt(salt).typos(2)
	}
	old.leaves(1 + 4*maxCharges)
}

func TestTheFirstSuccessClearsWhatAVersion1RecordCounted(t *testing.T) {
	g, _, files := newGatekeeper(throttle.Android16())
	old := firstPair(t, g, "old1")
	latest := old.reenroll("7391")
	h, _ := parseHandle(old.handle)
	released, _ := ipc.MarshalVersioned(1, recordV1{h.sid, throttle.State{Failures: 2, Boot: 1, Times: []time.Duration{0}}})
	if err := files.Write(t.Context(), recordName(0), released); err != nil || failures(t, g) != 2 {
		t.Fatalf("%d failures, %v", failures(t, g), err)
	}
	latest.typos(2)
	old.leaves(2)
	old.reenroll("mine").leaves(2)
	latest.leaves(0)
}

func TestATablesRecordFitsOneBlock(t *testing.T) {
	const inlineRoom = 200
	most := charge{math.MaxUint64, math.MaxUint32}
	data, err := ipc.MarshalVersioned(recordVersion, record{
		SID: math.MaxUint64, State: throttle.State{Failures: math.MaxUint32, Boot: math.MaxUint64, Times: []time.Duration{math.MaxInt64}},
		Latest: &most.Salt, Charges: slices.Repeat([]charge{most}, maxCharges), Unnamed: math.MaxUint32,
	})
	if size := len(recordName(-1)) + len(data); err != nil || size > inlineRoom {
		t.Errorf("%d bytes, %v", size, err)
	}
}

// The victim's guesses are held against a limiter that sees nothing else.
func TestNoSequenceOfCallsWinsAGuessAtALaterPassword(t *testing.T) {
	for _, policy := range []throttle.Policy{
		throttle.Android16(),
		{Waits: []time.Duration{0, 0, time.Minute}},
		{Window: &throttle.Window{Threshold: 4, Span: time.Minute, Lockout: time.Minute}},
	} {
		for seed := range uint64(40) {
			chance := rand.New(rand.NewPCG(seed, 0))
			g, clock, _ := newGatekeeper(policy)
			known := []pair{firstPair(t, g, "old1")}
			if seed%2 == 0 {
				known = append(known, known[0].reenroll("old2"))
			}
			victim := known[chance.IntN(len(known))].reenroll("7391")
			var alone throttle.State
			for step := range 200 {
				mine := known[chance.IntN(len(known))]
				switch chance.IntN(12) {
				case 0, 1, 2:
					_ = mine.try(mine.password)
				case 3:
					_ = mine.try("typo")
				case 4:
					_ = mine.withSalt(chance.Uint64N(8)).try(mine.password)
				case 5:
					if next, err := mine.tryReenroll(fmt.Sprint("mine", step)); err == nil {
						known = append(known, next)
					}
				case 6, 7:
					clock.Uptime += time.Duration(chance.IntN(50)) * time.Second
				default:
					if !errors.As(victim.try("0000"), new(*throttle.WrongError)) {
						continue
					}
					if early := policy.Wait(alone, clock); early > 0 {
						t.Fatalf("%v, seed %d: guess %d was answered %v early", policy, seed, alone.Failures+1, early)
					}
					alone = policy.Fail(alone, clock)
				}
			}
		}
	}
}
