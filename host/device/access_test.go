package device

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/swtee/swtee/apps/gatekeeper"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/hwkey"
)

func TestTheNormalWorldCannotReachSecurePorts(t *testing.T) {
	b := newBench(t).on()
	outsider, err := join(b.device.machine.bus, ipc.Identity{Name: "outsider"})
	if err != nil {
		t.Fatal(err)
	}
	defer outsider.Close()
	for _, port := range []string{hwkey.Port, securestorage.Port, boardwire.StorageAdminPort, authtoken.KeyPort, authtoken.CheckPort, boardwire.TPMPort, boardwire.RPMBPort, boardwire.AnchorPort, boardwire.LabPort} {
		if _, err := outsider.Dial(t.Context(), port); !errors.Is(err, ipc.ErrDenied) {
			t.Errorf("%s: got %v", port, err)
		}
		if _, err := os.Stat(control.SocketPath(b.config.Dir, port)); err == nil {
			t.Errorf("%s has a socket", port)
		}
	}
	if _, err := os.Stat(filepath.Join(b.config.Dir, "run", "gatekeeper.sock")); err != nil {
		t.Error(err)
	}
}

// guest runs one more trusted app on the device, and returns what it can reach.
func (b *bench) guest(name string, uuid ipc.UUID) (env *tee.Env) {
	b.t.Helper()
	instance, err := b.device.power.boot.apps.spawn(tee.Spec{App: tee.App{
		Manifest: tee.Manifest{Name: name, UUID: uuid},
		Start:    func(_ context.Context, e *tee.Env) error { env = e; return nil },
	}})
	if err == nil {
		err = instance.Start(b.t.Context(), struct{}{})
	}
	if err != nil {
		b.t.Fatal(err)
	}
	return env
}

func TestOnlyListedAppsGetSharedKeys(t *testing.T) {
	b := newBench(t).on()
	for uuid, want := range map[ipc.UUID]error{{1}: ipc.ErrDenied, gatekeeper.App().UUID: nil} {
		env := b.guest("guest-"+uuid.String(), uuid)
		if _, err := env.TokenKey(t.Context()); !errors.Is(err, want) {
			t.Errorf("the token key for %v: got %v, want %v", uuid, err, want)
		}
		if _, err := env.AgreementKey(t.Context()); !errors.Is(err, want) {
			t.Errorf("the agreement key for %v: got %v, want %v", uuid, err, want)
		}
	}
}

func TestDerivedKeysDependOnDeviceAppAndLabelAlone(t *testing.T) {
	derive := func(b *bench, app byte, label string) [32]byte {
		key, err := b.guest(strings.Repeat("g", int(app))+label, ipc.UUID{app}).DeriveKey(t.Context(), label)
		if err != nil {
			t.Fatal(err)
		}
		return key
	}
	b, other := newBench(t).on(), newBench(t)
	other.config.Rig.Root[0]++
	key := derive(b, 1, "a")
	if key == derive(b, 2, "a") || key == derive(b, 1, "b") || key == derive(other.on(), 1, "a") {
		t.Error("two keys are the same")
	}
	if b.off(); key != derive(b.on(), 1, "a") {
		t.Error("the key changed with a reboot")
	}
}
