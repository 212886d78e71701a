package device

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/tee/throttle"
)

// A liar carries RPMB frames for a host that wants free guesses. What it holds
// back, it keeps across reboots.
type liar struct {
	mu      sync.Mutex
	chance  *rand.Rand
	honest  bool
	down    bool // no frame gets through
	chip    rpmb.Transport
	held    [][]rpmb.Frame // every write that it has seen
	replies [][]rpmb.Frame
}

func (l *liar) attach(chip rpmb.Transport) rpmb.Transport {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.chip = chip
	return l
}

func (l *liar) behave(honest bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.honest = honest
}

func (l *liar) setDown(down bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.down = down
}

func (l *liar) recent(frames [][]rpmb.Frame) []rpmb.Frame {
	return slices.Clone(frames[len(frames)-1-l.chance.IntN(min(3, len(frames)))])
}

func (l *liar) Exchange(ctx context.Context, request []rpmb.Frame, replies int) ([]rpmb.Frame, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.down {
		return nil, errors.New("nothing is listening")
	}
	trick := l.chance.IntN(60)
	if request[0].Type == rpmb.RequestWrite {
		trick /= 3
		defer func() { l.held = append(l.held, slices.Clone(request)) }()
	}
	if l.honest || len(l.held) == 0 {
		trick = -1
	}
	failure := []rpmb.Frame{{Type: rpmb.ResponseWrite, Result: rpmb.ResultWriteFailure, Address: request[0].Address}}
	switch trick {
	case 0: // hold it back
		return failure, nil
	case 1: // deliver it, and deny that
		_, _ = l.chip.Exchange(ctx, request, replies)
		return failure, nil
	case 2: // swap it for an earlier one
		return l.chip.Exchange(ctx, l.recent(l.held), replies)
	case 3: // drop it, and replay a reply
		return l.recent(l.replies), nil
	case 4: // slip an earlier one in first
		_, _ = l.chip.Exchange(ctx, l.recent(l.held), 1)
	}
	reply, err := l.chip.Exchange(ctx, request, replies)
	l.replies = append(l.replies, slices.Clone(reply))
	return reply, err
}

// A tally is the model: the answers that a guesser has had, and when.
type tally struct {
	wrong uint32
	last  time.Duration
}

// note checks one attempt against the policy.
func (m *tally) note(right bool, err error, now time.Duration) error {
	if wait := throttle.Android16().Penalty(m.wrong); answered(err) && now-m.last < wait {
		return fmt.Errorf("guess %d was answered %v after the last, and the policy asks for %v", m.wrong+1, now-m.last, wait)
	}
	switch {
	case right && !errors.As(err, new(*throttle.WaitError)):
		*m = tally{} // it may have cleared the count, whatever the host was told
	case answered(err):
		*m = tally{m.wrong + 1, now}
	}
	return nil
}

func TestALyingHostWinsNoGuess(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			ctx, b, chance := t.Context(), newBench(t), rand.New(rand.NewPCG(seed, 0))
			host := &liar{chance: rand.New(rand.NewPCG(seed, 1)), honest: true}
			b.config.Rig.Relay = host.attach
			user := b.withFailures()
			gatekeeper, weaver, answers := tally{wrong: 2}, tally{wrong: 2}, 0
			var now time.Duration
			host.behave(false)
			for range 300 {
				var err error
				right := seed%2 == 0 && chance.IntN(15) == 0
				password, key := []byte("0000"), slotValue()
				if right {
					password, key = pin(), slotKey()
				}
				switch move := chance.IntN(20); {
				case move == 0:
					for b.off(); b.tryOn() != nil; {
						b.disk = b.disk.Restart(chance)
					}
					now, gatekeeper.last, weaver.last = 0, 0, 0
				case move < 5: // nearly or wholly through some wait, while the clock has room
					wait := throttle.Android16().Penalty(min(19, weaver.wrong+uint32(chance.IntN(3))))
					if later, err := b.control.Advance(ctx, max(0, wait-time.Duration(chance.IntN(2))*time.Millisecond)); err == nil {
						now = later
					}
				case move < 12:
					_, err = b.gatekeeper.Verify(ctx, 0, 0, user.Handle, password)
					host.behave(true)
					err = b.gatekeeper.Explain(ctx, 0, err)
					host.behave(false)
					b.must(gatekeeper.note(right, err, now))
				default:
					_, err = b.weaver.Read(ctx, 63, key)
					b.must(weaver.note(right, err, now))
				}
				if err != nil && answered(err) {
					answers++
				}
			}
			host.behave(true)
			if state, err := b.weaver.Throttle(ctx, 63); err != nil || state.Failures < weaver.wrong || answers < 6 {
				t.Errorf("%d answers; the model counts %d failures, and the device %+v, %v", answers, weaver.wrong, state, err)
			}
		})
	}
}
