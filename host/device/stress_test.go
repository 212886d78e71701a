package device

import (
	"bytes"
	"crypto/hmac"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	keymintwire "github.com/swtee/swtee/apps/keymint/wire"
	weaverwire "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	stressClients = 256
	stressCalls   = 100_000
	stressSlots   = 64
)

// A worker is one client, which knows the right answer to each of its calls.
type worker struct {
	t          *testing.T
	uid        gatekeeperwire.UID
	gatekeeper *hal.Gatekeeper
	weaver     *hal.Weaver
	keyMint    *hal.KeyMint
	user       hal.Enrollment
	blob, mac  []byte
}

func newWorker(t *testing.T, dir string, uid int) *worker {
	return &worker{
		t: t, uid: gatekeeperwire.UID(uid), gatekeeper: hal.NewGatekeeper(Socket(dir, "gatekeeper")),
		weaver: hal.NewWeaver(Socket(dir, "weaver")), keyMint: hal.NewKeyMint(Socket(dir, "keymint")),
	}
}

func (w *worker) close() { _ = errors.Join(w.gatekeeper.Close(), w.weaver.Close(), w.keyMint.Close()) }

func (w *worker) slot() (weaverwire.Slot, []byte) {
	return weaverwire.Slot(w.uid % stressSlots), fmt.Appendf(nil, "%16d", w.uid%stressSlots)
}

func (w *worker) prepare() (err error) {
	ctx := w.t.Context()
	if w.user, err = w.gatekeeper.Enroll(ctx, w.uid, pin()); err != nil {
		return err
	}
	key, err := w.keyMint.GenerateKey(ctx, keymintwire.Params{
		keymintwire.TagAlgorithm.Of(keymintwire.AlgorithmHMAC), keymintwire.TagKeySize.Of(256),
		keymintwire.TagPurpose.Of(keymintwire.PurposeSign), keymintwire.TagDigest.Of(keymintwire.DigestSHA256),
		keymintwire.TagMinMACLength.Of(256), keymintwire.TagNoAuthRequired.Set(),
	}, nil)
	if w.blob = key.Blob; err == nil {
		w.mac, err = w.sign()
	}
	slot, value := w.slot()
	return errors.Join(err, w.weaver.Write(ctx, slot, slotKey(), value))
}

func (w *worker) sign() ([]byte, error) {
	params := keymintwire.Params{keymintwire.TagDigest.Of(keymintwire.DigestSHA256), keymintwire.TagMACLength.Of(256)}
	op, err := w.keyMint.Begin(w.t.Context(), keymintwire.PurposeSign, w.blob, params, authtoken.Token{})
	if err != nil {
		return nil, err
	}
	return op.Finish(w.t.Context(), pin(), nil, authtoken.Token{})
}

// call makes one call. It says whether the answer was right, if there was one.
func (w *worker) call(chance *rand.Rand) (right bool, err error) {
	ctx := w.t.Context()
	slot, value := w.slot()
	switch chance.IntN(16) {
	case 0:
		challenge := chance.Uint64()
		token, err := w.gatekeeper.Verify(ctx, w.uid, challenge, w.user.Handle, pin())
		return token.SID == w.user.SID && token.Challenge == challenge, err
	case 1:
		_, err := w.gatekeeper.Verify(ctx, w.uid, 0, w.user.Handle, []byte("0000"))
		if errors.Is(err, gatekeeperwire.ErrGeneral) {
			return true, nil
		}
		return false, err
	case 2:
		got, err := w.weaver.Read(ctx, slot, slotKey())
		return bytes.Equal(got, value), err
	case 3, 4, 5, 6:
		mac, err := w.sign()
		return hmac.Equal(mac, w.mac), err
	case 7, 8, 9:
		state, err := w.gatekeeper.Throttle(ctx, w.uid)
		return state.Wait == 0, err
	}
	config, err := w.weaver.Config(ctx)
	return config.Slots == stressSlots, err
}

// excusable are the failures that a crash, or 256 clients on 32 slots, may cause.
func excusable(err error) bool {
	for _, excuse := range []error{
		gatekeeperwire.ErrGeneral, weaverwire.ErrFailed, ipc.ErrClosed, keymintwire.ErrSecureHWCommunicationFailed,
		keymintwire.ErrInvalidOperationHandle, keymintwire.ErrTooManyOperations,
	} {
		if errors.Is(err, excuse) {
			return true
		}
	}
	return false
}

type footprint struct{ goroutines, descriptors, heapMiB, appsMiB int }

func (d *Device) footprint() footprint {
	runtime.GC()
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	own, _ := os.ReadDir("/proc/self/fd")
	f := footprint{goroutines: runtime.NumGoroutine(), descriptors: len(own), heapMiB: int(memory.HeapAlloc >> 20)}
	for _, app := range d.power.boot.apps.instances {
		proc := fmt.Sprint("/proc/", app.Status().PID)
		theirs, _ := os.ReadDir(proc + "/fd") // only root may look
		statm, _ := os.ReadFile(proc + "/statm")
		var size, resident, shared int
		_, _ = fmt.Sscan(string(statm), &size, &resident, &shared)
		f.descriptors, f.appsMiB = f.descriptors+len(theirs), f.appsMiB+(resident-shared)*os.Getpagesize()>>20
	}
	return f
}

// raceDetector reports whether this build has one, whose memory is never returned.
func raceDetector() bool {
	build, _ := debug.ReadBuildInfo()
	return slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func TestCrashesUnderLoadGiveNoWrongAnswerAndLeakNothing(t *testing.T) {
	testenv.Slow(t)
	for name, calls := range map[string]int64{"processes": stressCalls, "goroutines": stressCalls / 10} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			if !testenv.All() || raceDetector() {
				calls = stressCalls / 10
			}
			// Calls that a crash cuts short are counted, and must not add up to a wait.
			patient := &throttle.Policy{Waits: append(make([]time.Duration, 199), time.Second)}
			b.config.Settings, b.config.RPMBBlocks = settings.Settings{Gatekeeper: patient, Weaver: patient}, 1024
			if name == "processes" {
				testenv.Need(t, "swtpm")
				b.config.Rig = nil
			}
			stress(t, b.on(), calls)
		})
	}
}

func stress(t *testing.T, b *bench, calls int64) {
	before := b.device.footprint()
	workers := make([]*worker, stressClients)
	for i := range workers {
		workers[i] = newWorker(t, b.config.Dir, i)
		b.must(workers[i].prepare())
	}
	var made, failed, crashes atomic.Int64
	var running sync.WaitGroup
	for i, w := range workers {
		running.Go(func() {
			defer w.close()
			chance := rand.New(rand.NewPCG(uint64(i), 7))
			for n := made.Add(1); n <= calls; n = made.Add(1) {
				if apps := b.device.power.boot.apps.instances; n%(calls/20) == 0 {
					apps[chance.IntN(len(apps))].Crash()
					crashes.Add(1)
				}
				if right, err := w.call(chance); err == nil && !right || err != nil && !excusable(err) {
					t.Errorf("call %d got a wrong answer: %v", n, err)
					return
				} else if err != nil {
					failed.Add(1)
				}
			}
		})
	}
	running.Wait()

	// The services keep a few channels to each other, and Go keeps some freed memory.
	var after footprint
	settled := func() bool {
		after = b.device.footprint()
		return after.goroutines <= before.goroutines+8 && after.descriptors <= before.descriptors+16 &&
			after.heapMiB <= before.heapMiB+4 && (after.appsMiB <= before.appsMiB+4*len(b.device.power.boot.apps.instances) || raceDetector())
	}
	for deadline := time.Now().Add(30 * time.Second); !settled() && time.Now().Before(deadline); {
		time.Sleep(50 * time.Millisecond)
	}
	t.Logf("%d calls, %d crashes, %d failures; from %+v to %+v", calls, crashes.Load(), failed.Load(), before, after)
	if !settled() || failed.Load() > calls/2 {
		t.Error("something leaked, or most calls failed")
	}
}
