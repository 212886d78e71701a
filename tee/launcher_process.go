package tee

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/internal/supervise"
)

const (
	// helloTimeout is how long a program has to reach [Main].
	helloTimeout = 10 * time.Second
	// exitTimeout is how long a killed process is waited for. A debugger can keep it from its parent.
	exitTimeout = 2 * time.Second
	dumpTimeout = time.Second
)

// A process is a run in a child process.
type process struct {
	spec      Spec
	cmd       *exec.Cmd
	conn      *ipc.Conn
	hello     hello
	output    *logWriter
	over      chan struct{}
	lastWords string // the first line of its panic, once it is over

	stopped chan struct{}          // yields when a signal has stopped it
	cause   atomic.Pointer[string] // why it was killed, if for a fault
}

// startProcess runs the app's program. The inherited files are the descriptors
// from clockFD up to the app's own.
func startProcess(spec Spec, log *slog.Logger, inherited ...*os.File) (*process, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	theirs := os.NewFile(uintptr(pair[1]), "handshake")
	defer theirs.Close()
	conn, err := ipc.NewConn(os.NewFile(uintptr(pair[0]), "handshake"))
	if err != nil {
		return nil, err
	}
	files, err := duplicate(spec.Files)
	for _, file := range files {
		defer file.Close()
	}
	p := &process{spec: spec, conn: conn, cmd: command(spec), over: make(chan struct{}), stopped: make(chan struct{}, 1)}
	p.cmd.ExtraFiles = append(append([]*os.File{theirs}, inherited...), files...)
	p.output = &logWriter{log: log}
	p.cmd.Stdout, p.cmd.Stderr = p.output, p.output
	if err == nil {
		started := make(chan error)
		go p.own(started)
		err = <-started
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return p, nil
}

func command(spec Spec) *exec.Cmd {
	cmd := &exec.Cmd{
		Path: "/proc/self/exe",
		Args: []string{"swtee-app", spec.App.Name},
		Env: []string{
			launchedVariable + "=" + spec.App.Name,
			fmt.Sprint(filesVariable, "=", len(spec.Files)),
			"GODEBUG=containermaxprocs=0,updatemaxprocs=0", // or Go keeps cgroup files open
		},
		Dir: "/",
		// Its own process group keeps a terminal's Ctrl-C for the launcher.
		SysProcAttr: &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL},
		WaitDelay:   time.Second,
	}
	if spec.Path == "" {
		// On one thread an app answers sooner, for not waking others. Ours use
		// Env.Compute when they need more; another's may not know to.
		cmd.Env = append(cmd.Env, "GOMAXPROCS=1")
	} else {
		cmd.Env = append(cmd.Env, programVariable+"="+spec.Path)
	}
	if spec.Memory > 0 {
		// Go then collects garbage before that could cost the app its life.
		cmd.Env = append(cmd.Env, fmt.Sprint("GOMEMLIMIT=", spec.Memory/4*3))
	}
	return cmd
}

func duplicate(files []File) (copies []*os.File, err error) {
	for _, file := range files {
		open, ok := file.(interface{ Fd() uintptr })
		if !ok {
			return copies, fmt.Errorf("a %T cannot be given to another process", file)
		}
		fd, err := unix.FcntlInt(open.Fd(), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return copies, os.NewSyscallError("dup", err)
		}
		copies = append(copies, os.NewFile(uintptr(fd), "file"))
	}
	return copies, nil
}

// own starts the process and waits for it. The kernel sends Pdeathsig when the
// thread that forked ends, so that thread is kept for as long as the child lives.
func (p *process) own(started chan<- error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer close(p.over)
	err := p.cmd.Start()
	started <- err
	if err != nil {
		return
	}
	stopQuota := supervise.Quota{Process: p.cmd.Process, Bytes: p.spec.Memory, Kill: p.killFor}.Enforce()
	p.reportStops()
	stopQuota()      // before Wait, after which the ID may be another process's
	_ = p.cmd.Wait() // kill reports how it ended
	p.lastWords = p.output.flushStack()
}

// reportStops returns when the process has ended, and leaves it to be reaped.
func (p *process) reportStops() {
	const childStopped = 5 // CLD_STOPPED
	for {
		var event unix.Siginfo
		err := unix.Waitid(unix.P_PID, p.cmd.Process.Pid, &event, unix.WEXITED|unix.WSTOPPED|unix.WNOWAIT, nil)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if err != nil || event.Code != childStopped {
			return
		}
		// Take the event, or it would be reported again. If that fails, so does the next wait.
		_ = unix.Waitid(unix.P_PID, p.cmd.Process.Pid, &event, unix.WSTOPPED|unix.WNOHANG, nil)
		select {
		case p.stopped <- struct{}{}:
		default:
		}
	}
}

func (p *process) greet(ctx context.Context) error {
	notAnApp := func(what string) error {
		return ipc.WithHint(fmt.Errorf("%s %s", p.spec.App.Name, what),
			"an app is a Go program whose main function calls tee.Main; its output is in the log")
	}
	ctx, cancel := context.WithTimeoutCause(ctx, helloTimeout, notAnApp("did not announce itself"))
	defer cancel()
	early, err := p.admitProgram(ctx)
	if err == nil {
		err = receive(ctx, p.conn, &p.hello)
	}
	switch {
	case errors.Is(err, ipc.ErrClosed):
		return notAnApp("ended before it announced itself (" + p.kill() + ")")
	case errors.Is(err, ipc.ErrMalformed) || err == nil && p.hello.Version != handshakeVersion:
		return notAnApp("was built for a newer swtee, or is no app")
	case err != nil:
		return err
	}
	p.hello.Protections = weakest(early, p.hello.Protections)
	return p.checkSandbox(p.hello.Protections)
}

// admitProgram learns how an outside program is confined before [Main], and lets it run.
func (p *process) admitProgram(ctx context.Context) (early []Protection, _ error) {
	if p.spec.Path == "" {
		return nil, nil
	}
	if err := receive(ctx, p.conn, &early); err != nil {
		return nil, err
	}
	if err := p.checkSandbox(early); err != nil {
		return nil, err
	}
	return early, p.conn.Send(ctx, nil)
}

// weakest counts a protection as off if it was off before [Main], or is after.
func weakest(early, late []Protection) []Protection {
	for _, before := range early {
		i := slices.IndexFunc(late, func(p Protection) bool { return p.Name == before.Name })
		switch {
		case i < 0:
			late = append(late, before)
		case before.Off != "" && late[i].Off == "":
			late[i].Off = "before tee.Main: " + before.Off
		}
	}
	return late
}

func (p *process) checkSandbox(protections []Protection) error {
	for _, protection := range protections {
		if protection.Off != "" && p.spec.RequireSandbox {
			return ipc.WithHint(fmt.Errorf("%s would run without %s: %s", p.spec.App.Name, protection.Name, protection.Off),
				"use a kernel that has it, or leave out --require-sandbox")
		}
	}
	return nil
}

func (p *process) start(ctx context.Context, settings []byte) error {
	if err := p.greet(ctx); err != nil {
		return err
	}
	var failure *ipc.Error
	err := send(ctx, p.conn, order{settings})
	if err == nil {
		err = receive(ctx, p.conn, &failure)
	}
	switch {
	case errors.Is(err, ipc.ErrClosed):
		return fmt.Errorf("%s ended while starting (%s)", p.spec.App.Name, p.kill())
	case err == nil && failure != nil:
		return failure
	}
	return err
}

func (p *process) ended() <-chan struct{} { return p.over }

func (p *process) kill() string {
	_ = p.cmd.Process.Kill() // it may have ended already
	defer p.conn.Close()
	select {
	case <-p.over:
	case <-time.After(exitTimeout):
		return "killed, and slow to go"
	}
	if cause := p.cause.Load(); cause != nil {
		return "killed: " + *cause
	}
	if p.lastWords != "" {
		return p.lastWords
	}
	return p.cmd.ProcessState.String()
}

// dumpAndKill kills a process that hangs, once Go has printed where its goroutines are.
func (p *process) dumpAndKill(cause string) {
	p.cause.CompareAndSwap(nil, &cause)
	_ = p.cmd.Process.Signal(syscall.SIGQUIT) // it may have ended already
	select {
	case <-p.over:
	case <-time.After(dumpTimeout): // it is stopped, or catches the signal
		p.killFor(cause)
	}
}

// killFor kills the process for a fault, and does not wait.
func (p *process) killFor(cause string) {
	p.cause.CompareAndSwap(nil, &cause)
	_ = p.cmd.Process.Kill() // it may have ended already
}

func (p *process) vitals() supervise.Vitals { return supervise.ReadVitals(p.cmd.Process.Pid) }

func (p *process) status() Status {
	return Status{PID: p.cmd.Process.Pid, Protections: p.hello.Protections}
}

// Describe runs the program at path just far enough to read its manifest.
func (l *Launcher) Describe(ctx context.Context, path string) (Manifest, error) {
	if _, err := exec.LookPath(path); err != nil {
		return Manifest{}, ipc.WithHint(fmt.Errorf("cannot run %s: %w", path, errors.Unwrap(err)), "build the app, and check its path in the settings")
	}
	spec := Spec{App: App{Manifest: Manifest{Name: path}}, Path: path, RequireSandbox: l.RequireSandbox}
	p, err := startProcess(spec, l.Log.With("app", path))
	if err != nil {
		return Manifest{}, err
	}
	defer p.kill()
	err = p.greet(ctx)
	return p.hello.Manifest, err
}
