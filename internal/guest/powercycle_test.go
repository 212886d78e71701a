package guest

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/swtee/swtee/apps/oemlock/wire"
	"github.com/swtee/swtee/internal/guest/guesttest"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
)

// The tests with a whole device are in host/device. These need one that never comes
// back from a power cycle, or whose storage is down.

// serveWithOemLock serves a guest whose TEE has one app, which answers every read
// alike. A power cycle closes off, and does not end.
func serveWithOemLock(t *testing.T, state wire.State, failure error) (_ *guesttest.Android, reboot *os.File, off chan struct{}) {
	bus := ipc.NewBus()
	t.Cleanup(func() { bus.Close() })
	join := func(name string, ports ...ipc.Port) *ipc.Endpoint {
		link, err := bus.Attach(ipc.Identity{Name: name}, ports...)
		if err != nil {
			t.Fatal(err)
		}
		endpoint, err := ipc.NewEndpoint(link)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { endpoint.Close() })
		return endpoint
	}
	mux := new(ipc.Mux)
	ipc.Handle(mux, func(context.Context, wire.GetRequest) (wire.State, error) { return state, failure })
	if err := join("oemlock", ipc.Port{Name: wire.Port, NonSecure: true}).Serve(wire.Port, mux); err != nil {
		t.Fatal(err)
	}

	g, dir := New(quiet()), t.TempDir()
	off = make(chan struct{})
	g.PoweredOn(t.Context(), join("guest"))
	g.SetPowerSwitch(func() error {
		g.PoweringOff()
		close(off)
		<-t.Context().Done()
		return nil
	})
	open := func(name string) *os.File { return guesttest.FIFO(t, filepath.Join(dir, name)) }
	wiring := Wiring{
		Keymaster: Port{open("keymaster.out"), open("keymaster.in")}, OemLock: Port{open("oemlock.out"), open("oemlock.in")},
		Reboot: open("reboot"),
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := g.Run(t.Context(), wiring); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(serving.Wait)
	return guesttest.OnFIFOs(t, dir, ""), open("reboot"), off
}

func wantFields(t *testing.T, android *guesttest.Android, want [4]bool) {
	t.Helper()
	for field, want := range want {
		if got, err := android.OemLockField(uint32(field)); got != want || err != nil {
			t.Errorf("field %d is %v, %v", field, got, err)
		}
	}
}

func TestTheBootloaderIsAnsweredWhileThePowerIsOff(t *testing.T) {
	android, reboot, off := serveWithOemLock(t, wire.State{AllowedByDevice: true}, nil)
	if _, err := reboot.WriteString("\n"); err != nil {
		t.Fatal(err)
	}
	<-off
	if err := android.Bootloader(); err != nil {
		t.Error(err)
	}
	wantFields(t, android, [4]bool{false, true, false, false})
}

func TestAFaultKeepsTheBootloaderLocked(t *testing.T) {
	android, _, _ := serveWithOemLock(t, wire.State{}, securestorage.ErrUnavailable)
	wantFields(t, android, [4]bool{false, false, false, true})
	stayedLocked, err := android.OemLockField(uint32(wire.Locked), 0)
	allowed, otherErr := android.OemLockField(uint32(wire.AllowedByDevice), 1)
	if err := errors.Join(err, otherErr); !stayedLocked || allowed || err != nil {
		t.Errorf("failed writes were answered with %v and %v, %v", stayedLocked, allowed, err)
	}
}
