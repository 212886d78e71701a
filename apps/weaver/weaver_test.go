package weaver

import (
	"bytes"
	"errors"
	"testing"

	"github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/throttle"
)

func key() []byte { return []byte("sixteen byte key") }

const secret = "sixteen byte val"

func written(t *testing.T) (*weaver, *testenv.Files) {
	t.Helper()
	files := new(testenv.Files)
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
