package tee

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/clock"
)

func TestMain(m *testing.M) {
	if Launched() {
		Main(counterApp(), troubledApp())
	}
	goleak.VerifyTestMain(m)
}

type lives struct{}

func (lives) Op() ipc.Op[int] { return ipc.Op[int]{Code: 1, Name: "lives"} }

// counterApp counts how often it has started in this boot.
func counterApp() App {
	return App{
		Manifest: Manifest{Name: "counter", UUID: ipc.UUID{1}, Ports: []ipc.Port{{Name: "counter", NonSecure: true}}},
		Start: func(_ context.Context, env *Env) error {
			var refusal *ipc.Error
			var count int
			if err := errors.Join(env.Settings(&refusal), env.Recall(&count), env.Remember(count+1)); err != nil {
				return err
			}
			if refusal != nil {
				return refusal
			}
			mux := new(ipc.Mux)
			ipc.Handle(mux, func(context.Context, lives) (count int, err error) {
				err = env.Recall(&count)
				return count, err
			})
			return env.Bus.Serve("counter", mux)
		},
	}
}

func newLauncher(t *testing.T, inProcess bool) *Launcher {
	source, err := clock.Start(time.Now(), true)
	if err != nil {
		t.Fatal(err)
	}
	bus := ipc.NewBus()
	t.Cleanup(func() { _ = errors.Join(bus.Close(), source.Close()) })
	return &Launcher{Bus: bus, Clock: source, Log: slog.New(slog.NewTextHandler(t.Output(), nil)), InProcess: inProcess}
}

func bothWays(t *testing.T, test func(*testing.T, *Launcher)) {
	for name, inProcess := range map[string]bool{"process": false, "goroutines": true} {
		t.Run(name, func(t *testing.T) { test(t, newLauncher(t, inProcess)) })
	}
}

func TestACrashedAppComesBackAndRemembers(t *testing.T) {
	bothWays(t, func(t *testing.T, l *Launcher) {
		back := make(chan bool, 1)
		app, err := l.Spawn(Spec{App: counterApp(), Restarted: func(context.Context) { back <- true }})
		if err != nil {
			t.Fatal(err)
		}
		defer app.Close()
		link, _ := l.Bus.Attach(ipc.Identity{Name: "test"})
		caller, err := ipc.NewEndpoint(link)
		if err = errors.Join(err, app.Start(t.Context(), (*ipc.Error)(nil))); err != nil {
			t.Fatal(err)
		}
		defer caller.Close()
		client := caller.Client("counter", ipc.Dialect{}, 0)
		for want := 2; want <= 5; want++ {
			app.Crash()
			<-back
			if got, err := ipc.Call(t.Context(), client, lives{}); err != nil || got != want || app.Status().Restarts != want-1 {
				t.Fatalf("life %d: got %d, %v, %+v", want, got, err, app.Status())
			}
		}
	})
}

func TestAnAppsRefusalToStartKeepsItsHint(t *testing.T) {
	bothWays(t, func(t *testing.T, l *Launcher) {
		app, err := l.Spawn(Spec{App: counterApp()})
		if err != nil {
			t.Fatal(err)
		}
		defer app.Close()
		refusal := &ipc.Error{Cause: "no", Remedy: "ask later"}
		if err := app.Start(t.Context(), refusal); err == nil || *ipc.AsError(err) != *refusal || app.Status().Running {
			t.Errorf("got %v, %+v", err, app.Status())
		}
	})
}

func TestAProgramThatIsNoAppIsNamedAsSuch(t *testing.T) {
	bothWays(t, func(t *testing.T, l *Launcher) {
		for path, want := range map[string]string{"/bin/true": "before it announced itself", os.DevNull: "cannot run"} {
			if _, err := l.Describe(t.Context(), path); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: %v", path, err)
			}
		}
	})
}

func TestAProtectionThatWasOffBeforeMainCountsAsOff(t *testing.T) {
	early := []Protection{{"seccomp", "no table"}, {"landlock", ""}, {"no-dumps", ""}}
	got := weakest(early, []Protection{{"seccomp", ""}, {"landlock", "too old"}})
	if want := []Protection{{"seccomp", "before tee.Main: no table"}, {"landlock", "too old"}, {"no-dumps", ""}}; !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestRestartsBackOff(t *testing.T) {
	for crashes, want := range map[int]time.Duration{1: 0, 3: 0, 4: 50 * time.Millisecond, 6: 200 * time.Millisecond, 1000: 5 * time.Second} {
		if got := pause(crashes); got != want {
			t.Errorf("after %d crashes in a row: %v, want %v", crashes, got, want)
		}
	}
}

func FuzzAppOutputStaysOnItsOwnLines(f *testing.F) {
	f.Add([]byte(`{"level":"INFO","msg":"a\nlevel=ERROR app=storage","app":"storage","n":1}` + "\n\x1b[2Jplain\n"))
	f.Fuzz(func(t *testing.T, output []byte) {
		var log bytes.Buffer
		writer := &logWriter{log: slog.New(slog.NewTextHandler(&log, nil)).With("app", "guest")}
		_, _ = writer.Write(output)
		for line := range strings.Lines(log.String()) {
			if !strings.Contains(line, " app=guest") || strings.Contains(line, "\x1b") {
				t.Errorf("%q was logged as %q", output, line)
			}
		}
	})
}
