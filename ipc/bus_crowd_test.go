package ipc_test

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/swtee/swtee/ipc"
)

const helloFrame = "\x00\x00\x00\x09\x82\x01\x81\x65hello"

func TestIdleClientsDisplaceEachOtherAndNoWorkingOne(t *testing.T) {
	w := newWorld(t)
	w.bus.SetClientLimit(20)
	w.serve(1, "p", echoes)
	w.serve(2, "q", echoes)
	paths := []string{w.expose("p"), w.expose("q")}
	working, err := ipc.Socket(paths[0])(t.Context())
	w.is(err, nil)
	defer working.Close()
	oneChannel := ipc.NewClient(func(context.Context) (*ipc.Conn, error) { return working, nil }, ipc.Dialect{})
	w.echoed(oneChannel)

	dropped := make(chan bool, 100)
	for i := range cap(dropped) {
		idle := w.raw(paths[i%2], "")
		go func() {
			_, _ = io.ReadAll(idle)
			dropped <- true
		}()
	}
	for range cap(dropped) - 20 {
		<-dropped
	}
	w.echoed(oneChannel)
	w.echoed(w.outsider(paths[0]))
	w.echoed(w.outsider(paths[1]))
}

func TestBusyClientsOfOnePortLeaveRoomAtAnother(t *testing.T) {
	w, entered, release := newWorld(t), make(chan bool), make(chan bool)
	w.bus.SetClientLimit(10)
	w.serve(1, "busy", func(context.Context, echo) (string, error) {
		entered <- true
		<-release
		return "answered", nil
	})
	w.serve(2, "control", echoes)
	busy := w.expose("busy")
	var callers sync.WaitGroup
	for range 10 {
		client := w.outsider(busy)
		callers.Go(func() {
			if _, err := ipc.Call(t.Context(), client, echo{}); err != nil {
				t.Errorf("a call in progress was dropped: %v", err)
			}
		})
		<-entered
	}
	_, err := ipc.Call(t.Context(), w.outsider(busy), echo{})
	w.is(err, ipc.ErrClosed)
	w.echoed(w.outsider(w.expose("control")))
	close(release)
	callers.Wait()
}

func TestHalfSentRequestsHoldBoundedMemory(t *testing.T) {
	const size = 2 << 20
	w, mux := newWorld(t), new(ipc.Mux)
	server := w.join(1, ipc.Port{Name: "p", NonSecure: true, MaxMessage: size})
	ipc.Handle(mux, echoes)
	w.is(server.Serve("p", mux), nil)
	path := w.expose("p")
	half := string(binary.BigEndian.AppendUint32(nil, size)) + strings.Repeat("x", size/2)
	for range 40 {
		w.raw(path, half) // returns once the server has read most of it
		if used := server.IntakeUsed(); used == 0 || used > 32<<20 {
			t.Fatalf("it holds %d bytes", used)
		}
	}
	client, large := w.outsider(path), strings.Repeat("y", size/2)
	w.echoed(client)
	if got, err := ipc.Call(t.Context(), client, echo{large}); got != large {
		t.Errorf("a whole request got %d bytes, %v", len(got), err)
	}
}

func TestASlowCallEndsWhenItsServerIsFoundDead(t *testing.T) {
	w, dead := newWorld(t), errors.New("dead")
	caller := w.join(2)
	w.listen(w.join(1, open("p")), "p")
	client := ipc.NewClient(caller.Dialer("p").While(func(context.Context) error { return dead }), ipc.Dialect{})
	defer client.Close()
	_, err := ipc.Call(t.Context(), client, echo{})
	w.is(err, dead)
}
