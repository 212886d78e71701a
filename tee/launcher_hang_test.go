package tee

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/internal/logtext"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
)

// A trouble asks the app to misbehave, and is answered with what it managed.
type trouble struct {
	Kind      string
	Mebibytes int
}

func (trouble) Op() ipc.Op[string] { return ipc.Op[string]{Code: 1, Name: "trouble"} }

func troubledApp() App {
	return App{
		Manifest: Manifest{Name: "troubled", UUID: ipc.UUID{2}, Ports: []ipc.Port{{Name: "troubled", NonSecure: true}}},
		Start: func(ctx context.Context, env *Env) error {
			var blocks bool
			if err := env.Settings(&blocks); err != nil {
				return err
			}
			if blocks {
				<-ctx.Done()
			}
			mux := new(ipc.Mux)
			ipc.Handle(mux, func(_ context.Context, r trouble) (string, error) { return r.cause(env) })
			return env.Bus.Serve("troubled", mux)
		},
	}
}

func (r trouble) cause(env *Env) (string, error) {
	switch r.Kind {
	case "block":
		select {}
	case "panic":
		panic("out of cheese")
	case "spin":
		for {
			runtime.Gosched()
		}
	case "compute":
		env.Compute(func() { time.Sleep(16 * quickLooks) }) // twice what a hang is given
	case "allocate":
		memory := make([]byte, r.Mebibytes<<20)
		for i := 0; i < len(memory); i += 4096 {
			memory[i] = 1
		}
		time.Sleep(quickLooks / 4)
		runtime.KeepAlive(memory)
	case "hide memory":
		_, shared := unix.Mmap(-1, 0, 1<<20, unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_ANONYMOUS)
		_, retained := env.retained.WriteAt([]byte{1}, 1<<20)
		if shared == nil || retained == nil {
			return "hidden", nil
		}
	}
	return "done", nil
}

const quickLooks = 100 * time.Millisecond

// startTroubled runs the app as a program of one's own, which the test binary stands in for.
func startTroubled(t *testing.T, period time.Duration, memory int64) (app *Instance, call func(trouble) (string, error), back <-chan bool) {
	return startTroubledOn(t, newLauncher(t, false), period, memory)
}

func startTroubledOn(t *testing.T, l *Launcher, period time.Duration, memory int64) (app *Instance, call func(trouble) (string, error), back <-chan bool) {
	l.watchPeriod = period
	program, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	restarted := make(chan bool, 8)
	app, err = l.Spawn(Spec{App: troubledApp(), Path: program, Memory: memory, Restarted: func(context.Context) { restarted <- true }})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { app.Close() })
	link, _ := l.Bus.Attach(ipc.Identity{Name: "test"})
	caller, err := ipc.NewEndpoint(link)
	if err = errors.Join(err, app.Start(t.Context(), false)); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { caller.Close() })
	client := caller.Client("troubled", ipc.Dialect{}, time.Minute)
	return app, func(r trouble) (string, error) { return ipc.Call(t.Context(), client, r) }, restarted
}

func TestAnAppWhoseCallsNeverReturnIsRestarted(t *testing.T) {
	t.Parallel()
	app, call, back := startTroubled(t, quickLooks, 0)
	for _, kind := range []string{"block", "spin"} {
		if _, err := call(trouble{Kind: kind}); !errors.Is(err, ipc.ErrClosed) {
			t.Fatalf("%s: %v", kind, err)
		}
		<-back
		if status := app.Status(); !status.Running || !strings.Contains(status.LastEnd, "answered no call") {
			t.Errorf("%s: %+v", kind, status)
		}
	}
}

func TestAHangOrAPanicLeavesOneStackAndAnUnansweredCall(t *testing.T) {
	t.Parallel()
	for kind, first := range map[string]string{"block": "SIGQUIT", "panic": "panic: out of cheese"} {
		l := newLauncher(t, false)
		var log strings.Builder
		l.Log = logtext.New(&log, slog.LevelWarn)
		app, call, back := startTroubledOn(t, l, quickLooks, 0)
		var results []string
		stop := l.Bus.Watch(func(e ipc.Event) { results = append(results, e.Op+" "+e.Result) })
		_, _ = call(trouble{Kind: kind})
		<-back
		stop()
		app.Close()
		slices.Sort(results)
		if !slices.Equal(results, []string{"restart crashed", "trouble unanswered"}) {
			t.Errorf("%s: the trace has %q", kind, results)
		}
		_, stack, _ := strings.Cut(log.String(), "\n  | "+first)
		isOneRecord := strings.Count(log.String(), "app printed a stack") == 1 && !strings.Contains(stack, `text="goroutine`)
		if !strings.Contains(stack, "tee.trouble.cause(...)") || !isOneRecord || strings.Contains(stack, "({0x") {
			t.Errorf("%s: the log has\n%s", kind, &log)
		}
	}
}

func TestAnAppIsReadyWhenAwaitReturns(t *testing.T) {
	t.Parallel()
	app, call, back := startTroubled(t, 0, 0)
	for range 2 * quickRestarts {
		app.Crash()
		if err := app.Await(t.Context()); err != nil || !app.Status().Running || len(back) != 1 {
			t.Fatalf("%v: %+v", err, app.Status())
		}
		<-back
		if _, err := call(trouble{}); err != nil {
			t.Fatal(err)
		}
	}
}

func TestLongWorkIsNoHang(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	app, call, _ := startTroubled(t, quickLooks, 0)
	if _, err := call(trouble{Kind: "compute"}); err != nil {
		t.Errorf("%v: %+v", err, app.Status())
	}
}

func TestAStoppedAppIsRestartedWithoutACall(t *testing.T) {
	t.Parallel()
	app, call, back := startTroubled(t, quickLooks, 0)
	time.Sleep(3 * quickLooks) // the watchdog falls asleep
	if err := syscall.Kill(app.Status().PID, syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	<-back
	if _, err := call(trouble{}); err != nil || app.Status().LastEnd != "killed: a signal has stopped its process" {
		t.Errorf("%v: %+v", err, app.Status())
	}
}

func TestAStartThatBlocksFailsByName(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, l *Launcher) {
		l.watchPeriod = quickLooks / 4
		app, err := l.Spawn(Spec{App: troubledApp()})
		if err != nil {
			t.Fatal(err)
		}
		defer app.Close()
		if err := app.Start(t.Context(), true); err == nil || !strings.Contains(err.Error(), "troubled did not start: its Start has blocked") {
			t.Errorf("got %v", err)
		}
	})
}

func TestAnAppOverItsMemoryQuotaIsRestarted(t *testing.T) {
	t.Parallel()
	app, call, back := startTroubled(t, time.Minute, 96<<20)
	for range 12 { // garbage does not count
		if _, err := call(trouble{"allocate", 10}); err != nil {
			t.Fatalf("%v: %+v", err, app.Status())
		}
	}
	if got, err := call(trouble{Kind: "hide memory"}); got != "done" {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := call(trouble{"allocate", 512}); !errors.Is(err, ipc.ErrClosed) {
		t.Fatalf("got %v", err)
	}
	<-back
	if _, err := call(trouble{}); err != nil || !strings.Contains(app.Status().LastEnd, "memory quota of 96 MiB") {
		t.Errorf("%v: %+v", err, app.Status())
	}
}
