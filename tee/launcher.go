package tee

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/clock"
	"github.com/swtee/swtee/tee/internal/supervise"
)

// startTimeout is for a Start that is at work or waiting, on a slow TPM say. One
// that does nothing has only the watchdog's 15 seconds.
const startTimeout = 2 * time.Minute

// A Launcher runs the apps of one boot. Only a device needs it, or [Spec], [Instance]
// and [Status]: an app needs none of them.
type Launcher struct {
	Bus   *ipc.Bus
	Clock *clock.Source
	Log   *slog.Logger
	// InProcess runs the apps of this program on goroutines. Otherwise each gets
	// a process, by running this program again; see [Launched].
	InProcess bool
	// RequireSandbox is [Spec.RequireSandbox] for every app, and for [Launcher.Describe].
	RequireSandbox bool

	watchPeriod time.Duration // for tests; zero means supervise.Period
}

// A Spec says how to run one app.
type Spec struct {
	App App
	// Path, if set, is another program that holds the app. Only App.Manifest is
	// used then; [Launcher.Describe] supplies it.
	Path string
	// Files become Env.Files. Unless the app runs in process, each must have an
	// Fd method, as an *os.File does.
	Files []File
	// RequireSandbox keeps a process from starting if any protection is off.
	RequireSandbox bool
	// Memory, if not zero, is how many bytes a process may keep resident, its code
	// aside. One that has more is killed, and restarted.
	Memory int64
	// Restarted, if set, is called each time the app is back after a crash.
	Restarted func(context.Context)
}

// A run is one life of an app, in a process or on goroutines.
type run interface {
	// start calls the app's Start.
	start(ctx context.Context, settings []byte) error
	// ended is closed when the run is over.
	ended() <-chan struct{}
	// kill ends the run if it has not ended, waits, and says how it ended.
	kill() string
	status() Status
	vitals() supervise.Vitals
}

// An Instance is an app under supervision.
type Instance struct {
	launcher *Launcher
	spec     Spec
	retained *os.File
	ctx      context.Context
	stop     context.CancelFunc
	tasks    sync.WaitGroup

	mu       sync.Mutex
	current  run
	running  bool
	fault    error
	restarts int
	lastEnd  string
	serving  run           // the latest that has started, and has had Spec.Restarted
	changed  chan struct{} // closed and replaced when serving or fault changes
	crashed  run           // the latest that Crash has killed
	silence  time.Duration // how long the watchdog has seen it leave calls unanswered
}

// Status is what an [Instance] is doing.
type Status struct {
	Name        string
	UUID        ipc.UUID
	Running     bool   // and answering
	Fault       string // why it is not answering, or why the last attempt to restart it failed
	PID         int    // zero in process
	Restarts    int
	Protections []Protection
	LastEnd     string // why it was last restarted
}

// Spawn gets an app ready to be started, so that processes can load while the
// apps that they depend on start.
func (l *Launcher) Spawn(spec Spec) (*Instance, error) {
	retained, err := newRetainedPage()
	if err != nil {
		return nil, err
	}
	spec.RequireSandbox = spec.RequireSandbox || l.RequireSandbox
	in := &Instance{launcher: l, spec: spec, retained: retained, changed: make(chan struct{})}
	in.current, err = in.spawn()
	if err != nil {
		in.retained.Close()
		return nil, fmt.Errorf("starting %s: %w", spec.App.Name, err)
	}
	in.ctx, in.stop = context.WithCancel(context.Background())
	return in, nil
}

// newRetainedPage makes the memory behind [Env.Remember]. It is sealed, or an app
// could grow it beyond any quota.
func newRetainedPage() (*os.File, error) {
	fd, err := unix.MemfdCreate("swtee-retained", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	page := os.NewFile(uintptr(fd), "retained")
	if err := page.Truncate(retainedSize); err != nil {
		page.Close()
		return nil, err
	}
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_GROW|unix.F_SEAL_SEAL); err != nil {
		page.Close()
		return nil, os.NewSyscallError("fcntl", err)
	}
	return page, nil
}

func (in *Instance) spawn() (run, error) {
	l, app := in.launcher, in.spec.App
	link, err := l.Bus.Attach(ipc.Identity{Name: app.Name, UUID: app.UUID}, app.Ports...)
	if err != nil {
		return nil, err
	}
	log := l.Log.With("app", app.Name)
	if l.InProcess && in.spec.Path == "" {
		env, err := newEnv(link, in.retained, l.Clock.Clock, log, in.spec.Files)
		if err != nil {
			return nil, err
		}
		return newGoroutines(app, env), nil
	}
	defer link.Close()
	return startProcess(in.spec, log, l.Clock.File(), in.retained, link)
}

// Start starts the app, which reads settings with [Env.Settings], and from then
// on restarts it whenever it ends, or its process hangs.
func (in *Instance) Start(ctx context.Context, settings any) error {
	encoded, err := ipc.Marshal(settings)
	if err != nil {
		return err
	}
	if err := in.start(ctx, in.current, encoded); err != nil {
		return err
	}
	in.announce(in.current)
	in.tasks.Go(func() { in.restartWhenEnded(encoded) })
	return nil
}

func (in *Instance) start(ctx context.Context, r run, settings []byte) error {
	name := in.spec.App.Name
	ctx, cancel := context.WithTimeoutCause(ctx, startTimeout, fmt.Errorf("%s did not start within %v", name, startTimeout))
	defer cancel()
	ctx, giveUp := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	watching.Go(func() { giveUp(in.watchdog(r).WatchStart(ctx)) })
	err := r.start(ctx, settings)
	giveUp(nil)
	watching.Wait()
	if err != nil {
		r.kill()
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	in.current, in.running, in.fault, in.silence = r, err == nil, err, 0
	if p, ok := r.(*process); ok && err == nil {
		in.tasks.Go(func() { in.killIfHung(p) })
	}
	return err
}

func (in *Instance) watchdog(r run) *supervise.Watchdog {
	name := in.spec.App.Name
	return &supervise.Watchdog{
		Name: name, Period: cmp.Or(in.launcher.watchPeriod, supervise.Period), Vitals: r.vitals,
		Pulse: func(ctx context.Context) ipc.Pulse { return in.launcher.Bus.Pulse(ctx, name) },
	}
}

// killIfHung watches a process until it ends. Goroutines cannot be killed, so they have
// no such watch: a second life of the app would run beside the first.
func (in *Instance) killIfHung(p *process) {
	w, activity := in.watchdog(p), in.launcher.Bus.Stirred(in.spec.App.Name)
	for {
		select {
		case <-activity:
		case <-p.stopped:
		case <-p.over:
			return
		case <-in.ctx.Done():
			return
		}
		if cause := w.WatchCalls(in.ctx, p.over, func(silence time.Duration) { in.noteSilence(p, silence) }); cause != "" {
			p.dumpAndKill(cause)
			return
		}
	}
}

func (in *Instance) noteSilence(p *process, silence time.Duration) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.current != p {
		return
	}
	if in.silence == 0 && silence > 0 {
		in.launcher.Log.Warn("app is not answering", "app", in.spec.App.Name, "cause", p.vitals().Fault(silence))
	}
	in.silence = silence
}

// Status reports on the app.
func (in *Instance) Status() Status {
	in.mu.Lock()
	defer in.mu.Unlock()
	var status Status
	if in.running && !hasEnded(in.current) {
		status = in.current.status()
		status.Fault = in.current.vitals().Fault(in.silence)
		status.Running = status.Fault == ""
	}
	if in.fault != nil {
		status.Fault = in.fault.Error()
	}
	status.Name, status.UUID, status.Restarts = in.spec.App.Name, in.spec.App.UUID, in.restarts
	status.LastEnd = in.lastEnd
	return status
}

// Close kills the app for good. Apps have no shutdown to get wrong: whatever
// they acknowledge is already durable.
func (in *Instance) Close() error {
	in.stop()
	in.tasks.Wait()
	in.current.kill()
	return in.retained.Close()
}
