package ipc_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/swtee/swtee/ipc"
)

// The tests in this file pin the behaviours that Trusty's tipc-test and
// ipc-unittest do, as far as they apply. Handle numbers, handle sets, scattered
// buffers and passing handles between apps have no counterpart here.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type world struct {
	testing.TB
	bus *ipc.Bus
}

func newWorld(t testing.TB) *world {
	w := &world{t, ipc.NewBus()}
	t.Cleanup(func() { w.bus.Close() })
	return w
}

func (w *world) is(err, want error) {
	w.Helper()
	if !errors.Is(err, want) {
		w.Fatalf("got %v, want %v", err, want)
	}
}

// join attaches an app, or the normal world if id is 0.
func (w *world) join(id byte, ports ...ipc.Port) *ipc.Endpoint {
	w.Helper()
	link, err := w.bus.Attach(ipc.Identity{Name: fmt.Sprint("node", id), UUID: ipc.UUID{id}}, ports...)
	w.is(err, nil)
	endpoint, err := ipc.NewEndpoint(link)
	w.is(err, nil)
	w.Cleanup(func() { endpoint.Close() })
	return endpoint
}

func open(name string) ipc.Port { return ipc.Port{Name: name, Secure: true, NonSecure: true} }

func (w *world) listen(server *ipc.Endpoint, port string) *ipc.Listener {
	w.Helper()
	listener, err := server.Listen(port)
	w.is(err, nil)
	return listener
}

func (w *world) dial(client *ipc.Endpoint, port string) *ipc.Conn {
	w.Helper()
	conn, err := client.Dial(w.Context(), port)
	w.is(err, nil)
	return conn
}

func (w *world) accept(listener *ipc.Listener) *ipc.Conn {
	w.Helper()
	conn, err := listener.Accept(w.Context())
	w.is(err, nil)
	return conn
}

func (w *world) pair(port ipc.Port) (client, server *ipc.Conn) {
	listener := w.listen(w.join(1, port), port.Name)
	return w.dial(w.join(2), port.Name), w.accept(listener)
}

func (w *world) receives(conn *ipc.Conn, want []byte) {
	w.Helper()
	if got, err := conn.Receive(w.Context()); err != nil || !bytes.Equal(got, want) {
		w.Fatalf("received %.20x (%d bytes), %v; want %.20x (%d bytes)", got, len(got), err, want, len(want))
	}
}

func (w *world) hungUp(conn *ipc.Conn) {
	w.Helper()
	_, err := conn.Receive(w.Context())
	w.is(err, ipc.ErrClosed)
}

// briefly is for calls that should block.
func (w *world) briefly() context.Context {
	ctx, cancel := context.WithTimeout(w.Context(), 20*time.Millisecond)
	w.Cleanup(cancel)
	return ctx
}

func (w *world) eventually(what string, holds func() bool) {
	w.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			w.Fatalf("never saw that %s", what)
		}
	}
}

func descriptors() int {
	entries, _ := os.ReadDir("/proc/self/fd")
	return len(entries)
}

func TestConnectAndCloseLeaksNothing(t *testing.T) {
	w := newWorld(t)
	listener, client := w.listen(w.join(1, open("echo")), "echo"), w.join(2)
	before := descriptors()
	for range 1000 {
		w.dial(client, "echo").Close()
		accepted := w.accept(listener)
		w.hungUp(accepted)
		accepted.Close()
	}
	w.eventually("the descriptors are back", func() bool { return descriptors() <= before })
}

func TestDialingWhatIsNotThere(t *testing.T) {
	w := newWorld(t)
	client := w.join(1, open("declared-but-closed"))
	for _, port := range []string{"foo", "declared-but-closed", "", strings.Repeat("n", 5000)} {
		_, err := client.Dial(t.Context(), port)
		w.is(err, ipc.ErrNotFound)
	}
}

func TestBadPortsAreRefused(t *testing.T) {
	w := newWorld(t)
	w.join(1, open("taken"))
	var many []ipc.Port
	for i := range 17 {
		many = append(many, open(fmt.Sprint("p", i)))
	}
	for name, ports := range map[string][]ipc.Port{
		"empty name": {open("")}, "long name": {open(strings.Repeat("n", 64))}, "a path": {open("../x")},
		"no access": {{Name: "p"}}, "another's": {open("taken")}, "twice": {open("p"), open("p")}, "too many": many,
		"huge messages": {{Name: "p", Secure: true, MaxMessage: 3 << 20}}, "negative channels": {{Name: "p", Secure: true, MaxChannels: -1}},
	} {
		if _, err := w.bus.Attach(ipc.Identity{Name: "other", UUID: ipc.UUID{2}}, ports...); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
	if _, err := w.bus.Attach(ipc.Identity{Name: "node1", UUID: ipc.UUID{2}}); err == nil {
		t.Error("a name was given to a second UUID")
	}
}

func TestAPortIsOpenedOnceAndByItsOwner(t *testing.T) {
	w := newWorld(t)
	owner := w.join(1, open("p"))
	_, err := w.join(2).Listen("p")
	w.is(err, ipc.ErrDenied)
	listener := w.listen(owner, "p")
	_, err = owner.Listen("p")
	w.is(err, ipc.ErrDenied)
	w.is(listener.Close(), nil)
	w.is(listener.Close(), ipc.ErrClosed)
	_, err = listener.Accept(t.Context())
	w.is(err, ipc.ErrClosed)
	w.listen(owner, "p")
}

func TestAccessRulesAndPeerIdentity(t *testing.T) {
	w := newWorld(t)
	ports := []ipc.Port{
		{Name: "ns-only", NonSecure: true}, {Name: "ta-only", Secure: true}, {Name: "listed", Secure: true, Allow: []ipc.UUID{{2}}},
	}
	server, callers := w.join(9, ports...), []*ipc.Endpoint{w.join(0), w.join(1), w.join(2)}
	for port, admitted := range map[string][3]bool{"ns-only": {true, false, false}, "ta-only": {false, true, true}, "listed": {false, false, true}} {
		listener := w.listen(server, port)
		for id, caller := range callers {
			if _, err := caller.DialWait(t.Context(), port); !admitted[id] {
				w.is(err, ipc.ErrDenied)
			} else if peer := w.accept(listener).Peer(); peer.UUID != (ipc.UUID{byte(id)}) {
				t.Errorf("%s took caller %d for %v", port, id, peer)
			}
		}
	}
}

func TestWaitForPort(t *testing.T) {
	w := newWorld(t)
	client := w.join(2)
	for range 300 { // more than may be pending, so each must be withdrawn
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Microsecond)
		_, err := client.DialWait(ctx, "later")
		cancel()
		w.is(err, context.DeadlineExceeded)
	}
	connected := make(chan error)
	go func() {
		_, err := client.DialWait(t.Context(), "later")
		connected <- err
	}()
	w.listen(w.join(1, open("later")), "later")
	w.is(<-connected, nil)
}

func TestIdleCallsBlockUntilTheirContextEnds(t *testing.T) {
	w := newWorld(t)
	self := w.join(1, open("self"))
	listener := w.listen(self, "self")
	_, err := listener.Accept(w.briefly())
	w.is(err, context.DeadlineExceeded)
	_, err = w.dial(self, "self").Receive(w.briefly()) // connecting to oneself does not hang
	w.is(err, context.DeadlineExceeded)
}

func TestEveryWayOfClosingIsAHangUp(t *testing.T) {
	w := newWorld(t)
	server, client := w.join(1, open("p")), w.join(2)
	listener := w.listen(server, "p")

	conn, accepted := w.dial(client, "p"), w.accept(listener)
	w.is(accepted.Send(t.Context(), []byte("last words")), nil)
	accepted.Close()
	w.receives(conn, []byte("last words"))
	w.hungUp(conn)
	w.is(conn.Send(t.Context(), nil), ipc.ErrClosed)

	neverAccepted := w.dial(client, "p")
	listener.Close()
	w.hungUp(neverAccepted)

	listener = w.listen(server, "p")
	var live []*ipc.Conn
	for range 4 {
		live = append(live, w.dial(client, "p"))
		w.accept(listener)
	}
	server.Close()
	for _, conn := range live {
		w.hungUp(conn)
	}
}

func TestMessagesKeepTheirBoundariesInBursts(t *testing.T) {
	w := newWorld(t)
	client, server := w.pair(ipc.Port{Name: "echo", Secure: true, MaxMessage: 20000})
	message := func(i int) []byte {
		return bytes.Repeat([]byte{byte(i)}, []int{0, 1, 64, 4095, 4096, 4097, 20000}[i%7])
	}
	go func() {
		for {
			if m, err := server.Receive(t.Context()); err != nil || server.Send(t.Context(), m) != nil {
				return
			}
		}
	}()
	const count = 10000
	for i := range count { // in lock step
		w.is(client.Send(t.Context(), message(i%3)), nil)
		w.receives(client, message(i%3))
	}
	go func() { // and with the queues full
		for i := 0; i < count && client.Send(t.Context(), message(i)) == nil; {
			i++
		}
	}()
	for i := range count {
		w.receives(client, message(i))
	}
}

func TestAFullQueueHoldsTheSenderBack(t *testing.T) {
	w := newWorld(t)
	client, _ := w.pair(open("sink"))
	ctx, sent := w.briefly(), 0
	var err error
	for ; err == nil && sent < 1<<26; sent += 4096 {
		err = client.Send(ctx, make([]byte, 4096))
	}
	w.is(err, context.DeadlineExceeded)
}

func TestAnOversizedMessageIsAnErrorAndTheChannelGoesOn(t *testing.T) {
	w := newWorld(t)
	client, server := w.pair(ipc.Port{Name: "p", Secure: true, MaxMessage: 8})
	w.is(client.Send(t.Context(), []byte("123456789")), ipc.ErrTooBig)
	w.is(client.Send(t.Context(), []byte("12345678")), nil)
	w.receives(server, []byte("12345678"))
}

func TestChannelLimit(t *testing.T) {
	w := newWorld(t)
	listener, client := w.listen(w.join(1, ipc.Port{Name: "p", Secure: true, MaxChannels: 2}), "p"), w.join(2)
	w.dial(client, "p")
	w.dial(client, "p")
	_, err := client.Dial(t.Context(), "p")
	w.is(err, ipc.ErrBusy)
	w.accept(listener).Close()
	w.eventually("there is room again", func() bool {
		_, err := client.Dial(t.Context(), "p")
		return err == nil
	})
}

func TestOneAppCannotUseUpAPort(t *testing.T) {
	w := newWorld(t)
	w.listen(w.join(1, open("p")), "p")
	greedy := w.join(2)
	for range 256 {
		w.dial(greedy, "p")
	}
	_, err := greedy.Dial(t.Context(), "p")
	w.is(err, ipc.ErrBusy)
	w.dial(w.join(3), "p")
}

func TestAnEndpointMayCloseWhileItOpensAPort(t *testing.T) {
	w := newWorld(t)
	for range 500 {
		server := w.join(1, open("port"))
		served := make(chan error)
		go func() { served <- server.Serve("port", new(ipc.Mux)) }()
		runtime.Gosched()
		server.Close()
		if err := <-served; err != nil {
			w.is(err, ipc.ErrClosed)
		}
	}
}

func TestAClosedBusAdmitsNobody(t *testing.T) {
	w := newWorld(t)
	w.bus.Close()
	_, err := w.bus.Attach(ipc.Identity{Name: "late"})
	w.is(err, ipc.ErrClosed)
}
