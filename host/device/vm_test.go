package device

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/internal/guest"
	"github.com/swtee/swtee/internal/guest/guesttest"
	"github.com/swtee/swtee/ipc"
)

// A vm is a guest on FIFOs, with a bench for its TEE.
type vm struct {
	*bench
	*guesttest.Android
	events       *os.File
	launcher     net.Conn
	confirmation string // a socket
}

// newVM starts a TEE whose guest has made no call yet.
func newVM(t *testing.T) *vm {
	dir := t.TempDir()
	v := &vm{bench: newBench(t), Android: guesttest.OnFIFOs(t, dir, ""), confirmation: filepath.Join(dir, "confui")}
	v.events = guesttest.FIFO(t, filepath.Join(dir, "events"))
	open := func(name string) *os.File { return guesttest.FIFO(t, filepath.Join(dir, name)) }
	port := func(name string) guest.Port { return guest.Port{In: open(name + ".out"), Out: open(name + ".in")} }
	wiring := guest.Wiring{
		Keymaster: port("keymaster"), Gatekeeper: port("gatekeeper"), OemLock: port("oemlock"), KeyMint: port("keymint"), Weaver: port("weaver"),
		KernelEvents: open("events"),
	}
	var err error
	wiring.ConfirmationUI, err = ipc.ListenUnix(v.confirmation)
	v.must(err)
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	v.must(err)
	wiring.SnapshotControl = os.NewFile(uintptr(pair[0]), "control")
	launcher := os.NewFile(uintptr(pair[1]), "launcher")
	defer launcher.Close()
	v.launcher, err = net.FileConn(launcher)
	v.must(err)

	v.config.Bare, v.config.Guest = true, guest.New(slog.New(slog.NewTextHandler(t.Output(), nil)))
	v.on()
	var serving sync.WaitGroup
	ctx, stop := context.WithCancel(context.Background())
	serving.Go(func() {
		if err := v.config.Guest.Run(ctx, wiring); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(func() {
		stop()
		serving.Wait()
		v.launcher.Close()
	})
	return v
}

// newBootedVM starts a guest that has booted and set a PIN.
func newBootedVM(t *testing.T) *vm {
	v := newVM(t)
	v.startBoot()
	v.must(errors.Join(v.Bootloader(), v.Boot(), v.SetUpLock()))
	return v
}

// startBoot sends the event with which a guest's boot starts. It does not wait.
func (v *vm) startBoot() {
	const event = `{"event":9,"metadata":null}`
	v.send(v.events, append(guesttest.Fields(uint64(len(event))), event...))
}

func (v *vm) send(port io.Writer, data []byte) {
	v.t.Helper()
	_, err := port.Write(data)
	v.must(err)
}

// ask sends one of the launcher's actions, and returns when it is done.
func (v *vm) ask(action string) {
	v.t.Helper()
	v.send(v.launcher, []byte(action))
	response := make([]byte, 1)
	if _, err := v.launcher.Read(response); err != nil || response[0] != 'S' {
		v.t.Fatalf("the launcher got %q, %v", response, err)
	}
}

// queued returns how many bytes a FIFO holds.
func (v *vm) queued(fifo *os.File) (n int) {
	raw, err := fifo.SyscallConn()
	v.must(err)
	v.must(raw.Control(func(fd uintptr) { n, err = unix.IoctlGetInt(int(fd), unix.TIOCINQ) }))
	v.must(err)
	return n
}

func (v *vm) until(what string, done func() bool) {
	v.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			v.t.Fatalf("still waiting until %s", what)
		}
	}
}

// deliver sends bytes, and waits until the TEE has read them.
func (v *vm) deliver(port io.Writer, data []byte) {
	v.t.Helper()
	v.send(port, data)
	v.until("the request is read", func() bool { return v.queued(port.(guesttest.Console).Requests) == 0 })
}

// confirm has a message signed, as Cuttlefish's dialog does. It returns nil for a refusal.
func (v *vm) confirm(message []byte) []byte {
	v.t.Helper()
	conn, err := ipc.DialUnix(v.t.Context(), v.confirmation)
	v.must(err)
	defer conn.Close()
	v.send(conn, append(guesttest.Fields(uint8(0), uint64(len(message))), message...))
	reply, err := io.ReadAll(conn)
	v.must(err)
	if string(reply) == string(guesttest.Fields(uint8(1), uint64(0))) {
		return nil
	}
	if len(reply) != 9+32 || string(reply[:9]) != string(guesttest.Fields(uint8(0), uint64(32))) {
		v.t.Fatalf("the reply is %x", reply)
	}
	return reply[9:]
}
