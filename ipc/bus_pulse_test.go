package ipc_test

import (
	"context"
	"io"
	"strings"
	"testing"

	"github.com/swtee/swtee/ipc"
)

func (w *world) pulseBecomes(name string, want ipc.Pulse) {
	w.Helper()
	w.eventually("the pulse is as wanted", func() bool { return w.bus.Pulse(w.Context(), name) == want })
}

func TestAPulseShowsCallsAndWaits(t *testing.T) {
	w, step := newWorld(t), make(chan bool)
	w.serve(2, "inner", func(context.Context, echo) (string, error) {
		<-step
		return "", nil
	})
	var inner *ipc.Client
	outer := w.serve(1, "p", func(ctx context.Context, r echo) (string, error) {
		<-step
		_, err := ipc.Call(ctx, inner, r)
		return r.Text, err
	})
	inner = outer.Client("inner", ipc.Dialect{}, 0)
	conn := w.raw(w.expose("p"), helloFrame[:7])
	w.pulseBecomes("node1", ipc.Pulse{}) // half a request is no call

	_, err := io.WriteString(conn, helloFrame[7:])
	w.is(err, nil)
	w.pulseBecomes("node1", ipc.Pulse{Calls: 1})
	step <- true
	w.pulseBecomes("node1", ipc.Pulse{Calls: 1, Occupied: true})
	step <- true
	w.pulseBecomes("node1", ipc.Pulse{Answered: 1})
}

func TestTheFirstCallAfterAPulseIsAnnounced(t *testing.T) {
	w := newWorld(t)
	w.serve(1, "p", echoes)
	client, activity := w.outsider(w.expose("p")), w.bus.Stirred("node1")
	for range 3 {
		w.echoed(client)
		w.bus.Pulse(t.Context(), "node1")
		select {
		case <-activity:
		default:
			t.Fatal("the call was not announced")
		}
	}
}

func TestAnEndpointThatCannotReportIsServedAndNotTakenForHung(t *testing.T) {
	w, entered := newWorld(t), make(chan bool)
	server := w.serve(1, "p", func(ctx context.Context, r echo) (string, error) {
		if r.Text == "stall" {
			entered <- true
			<-ctx.Done()
		}
		return r.Text, nil
	})
	w.bus.ActAsFirstRelease("node1", server)
	path := w.expose("p")
	w.echoed(w.outsider(path))
	w.echoed(w.join(2).Client("p", ipc.Dialect{}, 0))
	if reply, _ := io.ReadAll(w.raw(path, "\xff\xff\xff\xff")); !strings.Contains(string(reply), "ipc.too_big") || strings.Contains(string(reply), "ipc.closed") {
		t.Errorf("an oversized request got %q", reply)
	}

	inFlight := w.raw(path, strings.Replace(helloFrame, "hello", "stall", 1))
	<-entered
	if pulse := w.bus.Pulse(t.Context(), "node1"); pulse != (ipc.Pulse{}) {
		t.Errorf("its pulse is %+v", pulse)
	}
	server.Close()
	if reply, _ := io.ReadAll(inFlight); !strings.Contains(string(reply), "ipc.closed") && !strings.Contains(string(reply), "stall") {
		t.Errorf("the call in flight got %q", reply)
	}
}
