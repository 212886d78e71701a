package weaver

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/internal/lockwire"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/internal/testenv/fakestorage"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

func key() []byte { return []byte("sixteen byte key") }

const secret = "sixteen byte val"

func written(t *testing.T) (*weaver, *fakestorage.Files) {
	t.Helper()
	files := new(fakestorage.Files)
	w := &weaver{policy: throttle.Android16(), clock: new(testenv.Clock), files: files}
	if _, err := w.write(t.Context(), wire.WriteRequest{Key: key(), Value: []byte(secret)}); err != nil {
		t.Fatal(err)
	}
	return w, files
}

func TestNoValueLeavesIfEitherWriteFails(t *testing.T) {
	for nth := 1; nth <= 2; nth++ {
		w, files := written(t)
		files.FailWrite = files.Writes + nth
		if reply, err := w.read(t.Context(), wire.ReadRequest{Key: key()}); !errors.Is(err, testenv.ErrInjected) || reply.Value != nil {
			t.Errorf("write %d failed, and read gave %q, %v", nth, reply.Value, err)
		}
	}
}

func TestWhatIsNoGuessIsNotCounted(t *testing.T) {
	w, files := written(t)
	for name, request := range map[string]wire.ReadRequest{
		"short key":     {Key: key()[1:]},
		"invalid slot":  {Slot: slots, Key: key()},
		"never written": {Slot: 1, Key: make([]byte, keySize)},
	} {
		_, err := w.read(t.Context(), request)
		if err == nil || wire.Dialect().Refuse(err).Name != "FAILED" {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if _, err := w.throttle(t.Context(), wire.ThrottleRequest{}); err != nil || files.Writes != 1 {
		t.Errorf("%d writes, %v", files.Writes, err)
	}
	if _, err := w.read(t.Context(), wire.ReadRequest{Slot: 1, Key: key()}); !strings.Contains(fmt.Sprint(err), "never written") {
		t.Errorf("an empty slot: got %v", err)
	}
}

// guessWrong reads slot 0 with a key that differs in one bit of one byte.
func guessWrong(t *testing.T, w *weaver, at int) error {
	wrong := key()
	wrong[at] ^= 1
	reply, err := w.read(t.Context(), wire.ReadRequest{Key: wrong})
	if reply.Value != nil {
		t.Errorf("a key that differs in byte %d got the value", at)
	}
	return err
}

func TestEveryByteOfTheKeyCounts(t *testing.T) {
	for at := range keySize {
		w, _ := written(t)
		if err := guessWrong(t, w, at); !errors.As(err, new(*throttle.WrongError)) {
			t.Errorf("byte %d: got %v", at, err)
		}
	}
}

func TestFiveWrongKeysStartAWaitThatOutlivesTheApp(t *testing.T) {
	w, files := written(t)
	for range 5 {
		_ = guessWrong(t, w, 0)
	}
	clock := new(testenv.Clock)
	clock.Reboot()
	w = &weaver{policy: w.policy, clock: clock, files: files}
	_, err := w.read(t.Context(), wire.ReadRequest{Key: key()})
	if waiting, ok := errors.AsType[*throttle.WaitError](err); !ok || waiting.Left != time.Minute {
		t.Fatalf("the right key got %v", err)
	}
	clock.Uptime = time.Minute
	if reply, err := w.read(t.Context(), wire.ReadRequest{Key: key()}); string(reply.Value) != secret {
		t.Fatalf("after the wait: %q, %v", reply.Value, err)
	}
	if state, err := w.throttle(t.Context(), wire.ThrottleRequest{}); err != nil || state.Failures != 0 {
		t.Errorf("afterwards: %+v, %v", state, err)
	}
}

func TestOnlyTheWriteThatClearsACountSkipsTheAnchor(t *testing.T) {
	w, files := written(t)
	_ = guessWrong(t, w, 0)
	if files.Writes != 2 || files.Unanchored != 0 {
		t.Errorf("a slot and a failure: %d of %d writes were unanchored", files.Unanchored, files.Writes)
	}
	if _, err := w.read(t.Context(), wire.ReadRequest{Key: key()}); err != nil || files.Writes != 4 || files.Unanchored != 1 {
		t.Errorf("then a success: %d of %d writes were unanchored, %v", files.Unanchored, files.Writes, err)
	}
}

func TestGuessesAtOnceAreCountedOneByOne(t *testing.T) {
	w, files := written(t)
	files.ReadDelay = time.Millisecond
	var compared atomic.Int32
	var guessers sync.WaitGroup
	for range 32 {
		guessers.Go(func() {
			if errors.As(guessWrong(t, w, 0), new(*throttle.WrongError)) {
				compared.Add(1)
			}
		})
	}
	guessers.Wait()
	if compared.Load() != 5 {
		t.Errorf("%d guesses were compared before the first wait", compared.Load())
	}
}

func FuzzRequest(f *testing.F) {
	f.Add([]byte("\x82\x01\x80"))
	f.Add([]byte("\x82\x02\x82\x00\x50another wrong ke"))
	f.Fuzz(func(t *testing.T, request []byte) {
		w, _ := written(t)
		chunked := bytes.Contains(request, []byte{0x5f}) // may spell the right key in pieces
		reply := w.mux().Reply(t.Context(), bytes.Clone(request))
		if len(reply) < 3 || bytes.Contains(reply, []byte(secret)) && !bytes.Contains(request, key()) && !chunked {
			t.Errorf("%x got %x: not a reply, or the value without the key", request, reply)
		}
	})
}

func TestAnErasedSlotIsGoneAndOnlyTheLockScreenErases(t *testing.T) {
	w, _ := written(t)
	request, err := ipc.Marshal([]any{lockwire.EraseSlotRequest{}.Op().Code, lockwire.EraseSlotRequest{}})
	if err != nil {
		t.Fatal(err)
	}
	w.mux().Reply(t.Context(), request)
	if slots, err := w.written(t.Context(), lockwire.WrittenSlotsRequest{}); len(slots) != 1 || err != nil {
		t.Fatalf("after a stranger's request, the slots are %v, %v", slots, err)
	}
	if _, err := w.erase(t.Context(), lockwire.EraseSlotRequest{}); err != nil {
		t.Fatal(err)
	}
	if reply, err := w.read(t.Context(), wire.ReadRequest{Key: key()}); err == nil {
		t.Errorf("an erased slot gave %q", reply.Value)
	}
}
