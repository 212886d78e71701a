package ipc_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/swtee/swtee/ipc"
)

type echo struct{ Text string }

func (echo) Op() ipc.Op[string] { return ipc.Op[string]{Code: 1, Name: "echo"} }

func echoes(_ context.Context, r echo) (string, error) { return r.Text, nil }

func (w *world) serve(id byte, port string, handle func(context.Context, echo) (string, error)) *ipc.Endpoint {
	w.Helper()
	server, mux := w.join(id, open(port)), new(ipc.Mux)
	ipc.Handle(mux, handle)
	w.is(server.Serve(port, mux), nil)
	return server
}

func (w *world) expose(port string) (path string) {
	dir := filepath.Join(w.TempDir(), strings.Repeat("long", 40))
	w.is(os.Mkdir(dir, 0o700), nil)
	path = filepath.Join(dir, "p.sock")
	listener, err := ipc.ListenUnix(path)
	w.is(err, nil)
	w.bus.Expose(listener, port)
	return path
}

func (w *world) outsider(path string) *ipc.Client {
	client := ipc.NewClient(ipc.Socket(path), ipc.Dialect{})
	w.Cleanup(func() { client.Close() })
	return client
}

func (w *world) raw(path, send string) net.Conn {
	conn, err := ipc.DialUnix(w.Context(), path)
	w.is(err, nil)
	w.Cleanup(func() { conn.Close() })
	_, err = io.WriteString(conn, send)
	w.is(err, nil)
	return conn
}

func (w *world) echoed(client *ipc.Client) {
	w.Helper()
	if got, err := ipc.Call(w.Context(), client, echo{"hello"}); err != nil || got != "hello" {
		w.Fatalf("got %q, %v", got, err)
	}
}

func TestAnErrorKeepsItsKindAndHintAcrossAChannel(t *testing.T) {
	w, sentinel := newWorld(t), &ipc.Error{Kind: "test.no", Cause: "no", Remedy: "ask nicely"}
	w.serve(1, "p", func(context.Context, echo) (string, error) { return "", fmt.Errorf("said: %w", sentinel) })
	_, err := ipc.Call(t.Context(), w.join(2).Client("p", ipc.Dialect{}, 0), echo{})
	if w.is(err, sentinel); *ipc.AsError(err) != (ipc.Error{Kind: "test.no", Cause: "said: no", Remedy: "ask nicely"}) {
		t.Errorf("got %+v", ipc.AsError(err))
	}
}

func TestAMalformedRequestIsRefusedAndTheConnectionGoesOn(t *testing.T) {
	w := newWorld(t)
	w.serve(1, "p", echoes)
	conn, err := ipc.Socket(w.expose("p"))(t.Context())
	w.is(err, nil)
	defer conn.Close()
	for request, want := range map[string]string{
		"": "ipc.malformed", "\xff": "ipc.malformed", "\x82\x01\x80": "ipc.malformed", "\x82\x02\x80": "ipc.unknown_op",
		strings.Repeat("\x81", 4000): "ipc.malformed", "\x82\x01\x81\x62ok": "ok",
	} {
		w.is(conn.Send(t.Context(), []byte(request)), nil)
		if reply, err := conn.Receive(t.Context()); err != nil || !strings.Contains(string(reply), want) {
			t.Errorf("%.8x got %q, %v", request, reply, err)
		}
	}
}

func TestAnOversizedFrameIsRefusedOnItsLengthAlone(t *testing.T) {
	w := newWorld(t)
	w.serve(1, "p", echoes)
	path := w.expose("p")
	if reply, _ := io.ReadAll(w.raw(path, "\xff\xff\xff\xff")); !strings.Contains(string(reply), "ipc.too_big") {
		t.Errorf("got %q", reply)
	}
	_, err := ipc.Call(t.Context(), w.outsider(path), echo{strings.Repeat("x", 1<<20)})
	w.is(err, ipc.ErrTooBig)
}

func TestStalledAndFloodingClientsStarveNobody(t *testing.T) {
	w := newWorld(t)
	w.serve(1, "p", echoes)
	path := w.expose("p")
	regular := w.outsider(path)
	for i := range 1500 { // more than a port takes
		w.raw(path, []string{"", "\x00\x00", "\x00\x00\x00\x10half"}[i%3])
		if i%100 == 0 {
			w.echoed(regular)
			w.echoed(w.outsider(path))
		}
	}
	flooder := w.raw(path, "")
	w.is(flooder.SetWriteDeadline(time.Now().Add(100*time.Millisecond)), nil)
	var err error
	for err == nil { // it never reads, so the server's writes block too
		_, err = io.WriteString(flooder, strings.Repeat("\x00\x00\x00\x04\x82\x01\x81\x60", 1000))
	}
	w.echoed(regular)
	w.echoed(w.outsider(path))
}

func TestACrashRefusesCallsInFlightAndClientsReconnect(t *testing.T) {
	w, entered := newWorld(t), make(chan bool)
	release := make(chan bool)
	w.serve(1, "p", func(_ context.Context, r echo) (string, error) {
		if r.Text == "stall" {
			entered <- true
			<-release
		}
		return r.Text, nil
	})
	path := w.expose("p")
	outside, inside := w.outsider(path), w.join(2).Client("p", ipc.Dialect{}, 0)
	w.echoed(outside)
	w.echoed(inside)
	inFlight := w.raw(path, "\x00\x00\x00\x09\x82\x01\x81\x65stall")
	<-entered
	w.serve(1, "p", echoes) // takes the place of the first
	if reply, _ := io.ReadAll(inFlight); !strings.Contains(string(reply), "ipc.closed") {
		t.Errorf("the call in flight got %q", reply)
	}
	close(release)
	w.echoed(outside)
	w.eventually("the bus client is back", func() bool {
		_, err := ipc.Call(t.Context(), inside, echo{})
		return err == nil
	})
}

func TestAppsThatCallEachOtherDoNotHang(t *testing.T) {
	w := newWorld(t)
	var peers [2]*ipc.Client
	var locks [2]sync.Mutex
	var ready sync.WaitGroup
	ready.Add(1)
	for i := range peers {
		server := w.serve(byte(i+1), fmt.Sprint("p", i), func(ctx context.Context, r echo) (string, error) {
			if ready.Wait(); r.Text == "deadlock" {
				locks[i].Lock()
				defer locks[i].Unlock()
			}
			if r.Text == "hello" || ipc.HungUp(ctx) {
				return r.Text, nil
			}
			return ipc.Call(ctx, peers[i], r)
		})
		peers[i] = server.Client(fmt.Sprint("p", 1-i), ipc.Dialect{}, 50*time.Millisecond)
	}
	ready.Done()
	caller := w.join(0).Client("p0", ipc.Dialect{}, 0)
	for _, mischief := range []string{"deadlock", "recurse"} {
		if _, err := ipc.Call(t.Context(), caller, echo{mischief}); err == nil {
			t.Errorf("%s: no error", mischief)
		}
		w.echoed(caller)
	}
}

func TestAHandlerLearnsThatItsCallerLeft(t *testing.T) {
	w, freed := newWorld(t), make(chan bool)
	w.serve(1, "p", func(ctx context.Context, _ echo) (string, error) {
		context.AfterFunc(ctx, func() { close(freed) })
		for !ipc.HungUp(ctx) {
			time.Sleep(time.Millisecond)
		}
		return "", nil
	})
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	_, err := ipc.Call(ctx, w.outsider(w.expose("p")), echo{})
	w.is(err, context.DeadlineExceeded)
	<-freed
}

func TestWatchSeesCallsOnlyWhileItLasts(t *testing.T) {
	w := newWorld(t)
	w.serve(1, "p", func(_ context.Context, r echo) (string, error) { return r.Text, errors.New("the real cause") })
	client := w.join(2).Client("p", ipc.Dialect{}, 0)
	var events []ipc.Event
	_, _ = ipc.Call(t.Context(), client, echo{"before"})
	stop := w.bus.Watch(func(e ipc.Event) { e.Start, e.Duration = 0, 0; events = append(events, e) })
	_, _ = ipc.Call(t.Context(), client, echo{"a secret"})
	stop()
	_, _ = ipc.Call(t.Context(), client, echo{"after"})
	if want := (ipc.Event{From: "node2", To: "node1", Op: "echo", Result: "error", Detail: "the real cause"}); len(events) != 1 || events[0] != want {
		t.Errorf("got %+v", events)
	}
}

func TestListenUnixReplacesOnlyADeadSocket(t *testing.T) {
	w, path := newWorld(t), filepath.Join(t.TempDir(), "s")
	first, err := ipc.ListenUnix(path)
	w.is(err, nil)
	if _, err := ipc.ListenUnix(path); err == nil {
		t.Error("it replaced a live socket")
	}
	first.Close()
	second, err := ipc.ListenUnix(path)
	w.is(errors.Join(err, second.Close(), os.Remove(path), os.WriteFile(path, nil, 0o600)), nil)
	if _, err := ipc.ListenUnix(path); err == nil {
		t.Error("it replaced a file")
	}
}

func BenchmarkCall(b *testing.B) {
	w := newWorld(b)
	w.serve(1, "p", echoes)
	client := w.join(2).Client("p", ipc.Dialect{}, time.Second)
	for b.Loop() {
		w.echoed(client)
	}
}

func Example() {
	bus := ipc.NewBus()
	defer bus.Close()
	join := func(id ipc.Identity, ports ...ipc.Port) *ipc.Endpoint {
		link, _ := bus.Attach(id, ports...)
		endpoint, _ := ipc.NewEndpoint(link)
		return endpoint
	}
	app := join(ipc.Identity{Name: "app", UUID: ipc.UUID{1}}, ipc.Port{Name: "echo", NonSecure: true})
	defer app.Close()
	mux := new(ipc.Mux)
	ipc.Handle(mux, func(ctx context.Context, request echo) (string, error) {
		return request.Text + ", " + ipc.Peer(ctx).Name, nil
	})
	_ = app.Serve("echo", mux)

	android := join(ipc.Identity{Name: "android"})
	defer android.Close()
	fmt.Println(ipc.Call(context.Background(), android.Client("echo", ipc.Dialect{}, time.Minute), echo{"hello"}))
	// Output: hello, android <nil>
}

type appendedReply struct {
	Text  string
	Later int `ipc:"appended"`
}

type laterEcho echo

func (laterEcho) Op() ipc.Op[appendedReply] { return ipc.Op[appendedReply]{Code: 1, Name: "echo"} }

type earlierEcho echo

func (earlierEcho) Op() ipc.Op[echo] { return ipc.Op[echo]{Code: 1, Name: "echo"} }

func TestAnEarlierServerMayLackAnAppendedField(t *testing.T) {
	w, mux := newWorld(t), new(ipc.Mux)
	ipc.Handle(mux, func(_ context.Context, r earlierEcho) (echo, error) { return echo(r), nil })
	w.is(w.join(1, open("p")).Serve("p", mux), nil)
	if got, err := ipc.Call(t.Context(), w.outsider(w.expose("p")), laterEcho{"hello"}); err != nil || got != (appendedReply{Text: "hello"}) {
		t.Errorf("got %+v, %v", got, err)
	}
}
