package guest

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
)

func quiet() *slog.Logger { return slog.New(slog.DiscardHandler) }

func kernelEvent(text string) string {
	return string(binary.LittleEndian.AppendUint64(nil, uint64(len(text)))) + text
}

// rebootEvent is event 9 as Cuttlefish's JSON library writes it.
const rebootEvent = "{\n\t\"event\" : 9,\n\t\"metadata\" : null\n}"

// countReboots feeds a stream in pieces of one size.
func countReboots(feed func([]byte) bool, stream string, size int) (reboots int) {
	for ; stream != ""; stream = stream[min(size, len(stream)):] {
		if feed([]byte(stream[:min(size, len(stream))])) {
			reboots++
		}
	}
	return reboots
}

func TestOnlyTheBootloadersEventIsAReboot(t *testing.T) {
	others := kernelEvent(`{"event":8,"metadata":{"event":9}}`) + kernelEvent(`{"event":"9"}`) + kernelEvent("") + kernelEvent("{") +
		kernelEvent(kernelEvent(rebootEvent)+strings.Repeat(" ", maxEvent))
	for _, size := range []int{1, 7, 4096} {
		events := &kernelEvents{log: quiet()}
		if n := countReboots(events.feed, others, size); n != 0 {
			t.Errorf("in pieces of %d, other events gave %d reboots", size, n)
		}
		if n := countReboots(events.feed, kernelEvent(rebootEvent), size); n != 1 {
			t.Errorf("in pieces of %d, the event gave %d reboots", size, n)
		}
	}
}

func FuzzKernelEvents(f *testing.F) {
	f.Add(rebootEvent, uint8(3))
	f.Add(kernelEvent(rebootEvent), uint8(0))
	f.Add("\xff\xff\xff\xff\xff\xff\xff\xff", uint8(1))
	f.Fuzz(func(t *testing.T, text string, piece uint8) {
		events := &kernelEvents{log: quiet()}
		countReboots(events.feed, kernelEvent(text), int(piece)+1)
		if !events.feed([]byte(kernelEvent(rebootEvent))) {
			t.Errorf("after the event %q, a reboot goes unnoticed", text)
		}
		if events.feed([]byte(text)); len(events.pending) > 8+maxEvent {
			t.Errorf("%d bytes are kept", len(events.pending))
		}
	})
}

func TestANewQEMUAndAResetAreReboots(t *testing.T) {
	const (
		greeting = `{"QMP": {"version": {"qemu": {"micro": 22, "minor": 2, "major": 7}}, "capabilities": ["oob"]}}` + "\r\n"
		reset    = `{"timestamp": {"seconds": 1, "microseconds": 2}, "event": "RESET", "data": {"guest": true}}` + "\r\n"
		others   = `{"return": {}}` + "\r\n" + `{"event": "RESUME"}` + "\r\n" + "RESET\n"
	)
	var sent string
	m := &monitor{send: func(command []byte) { sent += string(command) }}
	if n := countReboots(m.feed, greeting+others+strings.Repeat("x", 2*maxEvent)+"\n"+reset+others, 5); n != 2 {
		t.Errorf("%d reboots", n)
	}
	if sent != `{"execute":"qmp_capabilities"}`+"\n" {
		t.Errorf("QEMU was sent %q", sent)
	}
}

func FuzzMonitor(f *testing.F) {
	f.Add(`{"QMP": {}}`+"\n{", uint8(2))
	f.Fuzz(func(t *testing.T, text string, piece uint8) {
		m := &monitor{send: func([]byte) {}}
		countReboots(m.feed, text+"\n", int(piece)+1)
		if !m.feed([]byte(`{"event":"RESET"}` + "\n")) {
			t.Errorf("after %q, a reset goes unnoticed", text)
		}
	})
}

// A tally is a lock that only counts.
type tally struct{ held int }

func (l *tally) Lock()   { l.held++ }
func (l *tally) Unlock() { l.held-- }

// responses plays a launcher, and returns each response with how often the lock was held then.
func responses(t *testing.T, actions string) (got string) {
	awake := new(tally)
	record := writerFunc(func(p []byte) { got += fmt.Sprint(string(p), awake.held) })
	_ = serveSuspends(struct {
		io.Reader
		io.Writer
	}{strings.NewReader(actions), record}, awake)
	if awake.held != 0 {
		t.Errorf("the launcher has gone, and the lock is held %d times", awake.held)
	}
	return got
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) {
	f(p)
	return len(p), nil
}

const (
	suspendAction = "A\x02\x00\x00\x00\x2a\x00"
	resumeAction  = "A\x02\x00\x00\x00\x32\x00"
	// Android 14 QPR3 sends these.
	typedSuspend = "A\x05\x00\x00\x00\x02\x00\x00\x00\x2a\x00"
	typedResume  = "A\x06\x00\x00\x00\x02\x00\x00\x00\x32\x00"
)

func TestEachActionOfTheLauncherGetsOneResponse(t *testing.T) {
	for actions, want := range map[string]string{
		suspendAction + resumeAction:                                    "S1S0",
		resumeAction + suspendAction + suspendAction + resumeAction:     "S0S1S1S0",
		typedSuspend + typedResume + suspendAction + typedResume:        "S1S0S1S0",
		"A\x05\x00\x00\x00\x00\x00\x00\x00" + resumeAction:              "S1S0",
		"A\x05\x00\x00\x00\x2a\x03\x0a\x01x" + resumeAction:             "S1S0",
		"A\x04\x00\x00\x00\x2a\x02\x08\x01":                             "S1",
		"A\x02\x00\x00\x00\x3a\x00" + "A\x00\x00\x00\x00" + "X":         "E0E0E0",
		"A\x02\x00\x00\x00\x2a\x05" + suspendAction:                     "E0S1",
		"A\x00\x00\x01\x00" + strings.Repeat("A", 1<<16) + resumeAction: "E0S0",
	} {
		if got := responses(t, actions); got != want {
			t.Errorf("%.24q: got %s, want %s", actions, got, want)
		}
	}
}

func FuzzLauncherActions(f *testing.F) {
	f.Add("\x2a\x00")
	f.Add(suspendAction + "A\xff")
	f.Fuzz(func(t *testing.T, text string) {
		responses(t, text)
		if (len(text) == 5 || len(text) == 6) && text[1:4] == "\x00\x00\x00" {
			return // that is a type and a size
		}
		framed := string(binary.LittleEndian.AppendUint32([]byte("A"), uint32(len(text)))) + text
		if got := responses(t, framed+resumeAction); len(got) != 4 || !strings.HasSuffix(got, "S0") {
			t.Errorf("the action %q and a resume got %s", text, got)
		}
	})
}

func FuzzConfirmation(f *testing.F) {
	f.Add([]byte("\x00\x02\x00\x00\x00\x00\x00\x00\x00hi"))
	f.Add([]byte("\x01\x00\x00\x00\x00\x00\x00\x00\x00"))
	f.Add([]byte("\x00\xff\xff\xff\xff\xff\xff\xff\xff"))
	f.Add([]byte("\x00\x00\x00\x00\x00\x00\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, request []byte) {
		want := "\x01\x00\x00\x00\x00\x00\x00\x00\x00"
		reply, _ := answerConfirmation(t.Context(), bytes.NewReader(request), func(_ context.Context, message []byte) ([32]byte, error) {
			if !bytes.HasPrefix(request, []byte("\x00"+kernelEvent(string(message)))) { // the same 64-bit size
				t.Errorf("%x had %x signed", request, message)
			}
			if len(message) == 0 {
				return [32]byte{}, errors.New("refused")
			}
			want = "\x00" + kernelEvent("*"+strings.Repeat("\x00", 31))
			return [32]byte{'*'}, nil
		})
		if string(reply) != want {
			t.Errorf("%x got %x, want %x", request, reply, want)
		}
	})
}
