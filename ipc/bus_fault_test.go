package ipc_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/swtee/swtee/ipc"
)

type knock struct{}

func (knock) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 1, Name: "knock"} }

// serveKnocks has node1 answer on each of the ports.
func (w *world) serveKnocks(ports ...string) *ipc.Endpoint {
	var declared []ipc.Port
	for _, port := range ports {
		declared = append(declared, open(port))
	}
	server, mux := w.join(1, declared...), new(ipc.Mux)
	ipc.Handle(mux, func(context.Context, knock) (struct{}, error) { return struct{}{}, nil })
	for _, port := range ports {
		w.is(server.Serve(port, mux), nil)
	}
	return server
}

func TestFaultsStrikeInTurnAndOnlyAtTheirPort(t *testing.T) {
	w := newWorld(t)
	w.serveKnocks("front", "back")
	caller := w.join(2)
	front, back := caller.Client("front", ipc.Dialect{}, 0), caller.Client("back", ipc.Dialect{}, 0)
	for _, err := range []*ipc.Error{ipc.ErrBusy, ipc.ErrDenied} {
		w.is(w.bus.Inject(t.Context(), "node1", ipc.Fault{Port: "front", Op: "knock", Nth: 2, Times: 1, Name: err.Kind}), nil)
	}
	for _, want := range []error{nil, ipc.ErrBusy, ipc.ErrDenied, nil} {
		_, err := ipc.Call(t.Context(), back, knock{})
		w.is(err, nil)
		_, err = ipc.Call(t.Context(), front, knock{})
		w.is(err, want)
	}
}

func TestAFaultThatCouldNeverStrikeIsRefused(t *testing.T) {
	w := newWorld(t)
	server := w.serveKnocks("front")
	fault := ipc.Fault{Op: "knock", Nth: 1, Times: 1}
	w.is(w.bus.Inject(t.Context(), "node9", fault), ipc.ErrNotFound)
	w.is(w.bus.Inject(t.Context(), "node1", ipc.Fault{Op: "ring", Nth: 1, Times: 1}), ipc.ErrUnknownOp)
	for range 64 {
		w.is(w.bus.Inject(t.Context(), "node1", fault), nil)
	}
	if err := w.bus.Inject(t.Context(), "node1", fault); !strings.Contains(fmt.Sprint(err), "64 faults") {
		t.Errorf("beyond the limit: got %v", err)
	}
	w.bus.ActAsFirstRelease("node1", server)
	if err := w.bus.Inject(t.Context(), "node1", fault); !strings.Contains(fmt.Sprint(err), "an earlier swtee") {
		t.Errorf("an app of the first release: got %v", err)
	}
}
