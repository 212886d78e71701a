package swteetest_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	keymint "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/host/swteetest"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/throttle"
)

func TestAFailedCallIsNotRun(t *testing.T) {
	u := newUser(t)
	u.FailCall(device.CallFault{App: "gatekeeper", Op: "verify", Code: "NOT_IMPLEMENTED", Nth: 2, Times: 2})
	u.verify("0000", gatekeeper.ErrGeneral)
	u.verify("0000", gatekeeper.ErrNotImplemented)
	u.verify("1234", gatekeeper.ErrNotImplemented)
	u.failures(1)
	u.verify("1234", nil)
}

func TestClearingOrARebootDisarmsAFailedCall(t *testing.T) {
	u := newUser(t)
	fault := device.CallFault{App: "gatekeeper", Op: "verify", Code: "-1", Times: 9}
	u.FailCall(fault)
	if err := u.Control.ClearFaults(t.Context()); err != nil {
		t.Fatal(err)
	}
	u.verify("1234", nil)
	u.FailCall(fault)
	u.Reboot()
	u.verify("1234", nil)
}

func TestEachWireRefusesInItsOwnWay(t *testing.T) {
	t.Parallel()
	d, ctx := swteetest.New(t, swteetest.WithSettings(settings.Settings{StrongBox: true})), t.Context()
	d.FailCall(device.CallFault{App: "weaver", Op: "read", Code: "throttle"})
	_, err := d.Weaver.Read(ctx, 0, make([]byte, 16))
	if wait, ok := errors.AsType[*throttle.WaitError](err); !ok || wait.Left != 30*time.Second {
		t.Errorf("weaver: got %v", err)
	}
	d.FailCall(device.CallFault{App: "strongbox", Op: "earlyBootEnded", Code: "-10003"})
	if err := d.KeyMint.EarlyBootEnded(ctx); err != nil {
		t.Errorf("the other KeyMint: got %v", err)
	}
	if err := d.StrongBox.EarlyBootEnded(ctx); !errors.Is(err, keymint.Error(-10003)) {
		t.Errorf("a vendor's code: got %v", err)
	}
	for code, want := range map[string]error{"SECURE_HW_BUSY": keymint.ErrSecureHWBusy, "ipc.busy": ipc.ErrBusy} {
		d.FailCall(device.CallFault{App: "keystore", Op: "listKeys", Code: code})
		if _, err := d.Keystore.List(ctx, 0); !errors.Is(err, want) {
			t.Errorf("keystore: got %v, want %v", err, want)
		}
	}
}

func TestAWaitStandsThroughNewSettings(t *testing.T) {
	t.Parallel()
	lenient := throttle.Policy{Waits: []time.Duration{0, time.Second}}
	strict := throttle.Policy{Waits: []time.Duration{time.Hour}}
	for name, first := range map[string]settings.Settings{
		"the lock screen's": {Lock: settings.Lock{Policy: &strict}},
		"the account's": {Account: &settings.Account{Store: t.TempDir(), Policy: throttle.Policy{
			Window: &throttle.Window{Threshold: 1, Span: time.Hour, Lockout: time.Hour},
		}}},
	} {
		d, ctx := swteetest.New(t, swteetest.WithSettings(first)), t.Context()
		if err := d.LockSettings.Set(ctx, 0, locksettings.PIN("1234")); err != nil {
			t.Fatal(err)
		}
		if _, err := d.LockSettings.Unlock(ctx, 0, locksettings.PIN("0000")); err == nil {
			t.Fatal("a wrong PIN unlocked")
		}
		d.RebootWith(settings.Settings{Lock: settings.Lock{Policy: &lenient, NotEnforcing: true}})
		_, err := d.LockSettings.Unlock(ctx, 0, locksettings.PIN("1234"))
		if wait, ok := errors.AsType[*throttle.WaitError](err); !ok || wait.Left != time.Hour {
			t.Errorf("%s wait: got %v", name, err)
		}
	}
}

func TestSnapshotsAreListedAndDeleted(t *testing.T) {
	u := newUser(t)
	u.Snapshot("b")
	u.Snapshot("a")
	u.DeleteSnapshot("b")
	if names := u.Snapshots(); !slices.Equal(names, []string{"a"}) {
		t.Errorf("got %q", names)
	}
	u.Restore("a")
	u.verify("1234", nil)
}

type countStarts struct{}

func (countStarts) Op() ipc.Op[int32] { return ipc.Op[int32]{Code: 1, Name: "countStarts"} }

// counter is an app that tells how often it was started, and fails the start of that number.
func counter(failing int32) tee.App {
	var starts atomic.Int32
	return tee.App{
		Manifest: tee.Manifest{
			Name: "counter", UUID: ipc.MustUUID("5b0c7a1e-3f44-4d0b-9c2e-81d6a7f09b53"),
			Ports: []ipc.Port{{Name: "counter", NonSecure: true}},
		},
		Start: func(_ context.Context, env *tee.Env) error {
			if starts.Add(1) == failing {
				return errors.New("not this time")
			}
			mux := new(ipc.Mux)
			ipc.Handle(mux, func(context.Context, countStarts) (int32, error) { return starts.Load(), nil })
			return env.Bus.Serve("counter", mux)
		},
	}
}

func TestAnAppOfYourOwnRunsInTheTest(t *testing.T) {
	t.Parallel()
	app := counter(0)
	quota := settings.Settings{Apps: []settings.App{{UUID: app.UUID, Storage: 4096}}}
	d := swteetest.New(t, swteetest.WithApp(app), swteetest.WithSettings(quota))
	files, err := d.Control.AppFiles(t.Context())
	if err != nil || !slices.Contains(files, device.AppFiles{Name: "counter", UUID: app.UUID, Quota: 4096}) {
		t.Errorf("got %+v, %v", files, err)
	}
	client := ipc.NewClient(device.Socket(d.Dir, "counter"), ipc.Dialect{})
	defer client.Close()
	d.RebootWith(settings.Settings{})
	d.FailCall(device.CallFault{App: "counter", Op: "countStarts", Code: "counter.tired"})
	if _, err := ipc.Call(t.Context(), client, countStarts{}); !errors.Is(err, &ipc.Error{Kind: "counter.tired"}) {
		t.Errorf("got %v", err)
	}
	if starts, err := ipc.Call(t.Context(), client, countStarts{}); starts != 2 || err != nil {
		t.Errorf("got %d starts, %v", starts, err)
	}
}

func TestABootThatFailsWithNewSettingsFallsBackToTheEarlier(t *testing.T) {
	t.Parallel()
	d := swteetest.New(t, swteetest.WithApp(counter(2)))
	file := filepath.Join(t.TempDir(), "new.toml")
	if err := os.WriteFile(file, []byte("[strongbox]"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := d.Control.RebootWith(t.Context(), file); !strings.Contains(fmt.Sprint(err), "not this time") {
		t.Fatalf("got %v", err)
	}
	status, err := d.Control.Status(t.Context())
	hasStrongBox := slices.ContainsFunc(status.Apps, func(app device.AppStatus) bool { return app.Name == "strongbox" })
	if err != nil || status.Check() != nil || hasStrongBox {
		t.Errorf("got %+v, %v", status, err)
	}
}
