package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	seccomp "github.com/elastic/go-seccomp-bpf"

	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
)

const (
	intruderUUID   = "0f1e2d3c-4b5a-6978-8796-a5b4c3d2e1f0"
	gatekeeperUUID = "38ba0cdc-df0e-11e4-9869-233fb6ae4795"
)

type attempt struct{ PID int }

func (attempt) Op() ipc.Op[[]string] { return ipc.Op[[]string]{Code: 1, Name: "attempt"} }

// intruder builds the app with the given claims, and returns a function that
// writes settings for it.
func intruder(t *testing.T, uuid, port string, env ...string) func(entry string) string {
	dir := t.TempDir()
	target := filepath.Join(dir, "target")
	check(t, os.WriteFile(target, nil, 0o644))
	flags := fmt.Sprintf("GOFLAGS=-buildvcs=false '-ldflags=-X main.uuid=%s -X main.port=%s -X main.target=%s'", uuid, port, target)
	check(t, goBuild(filepath.Join(testenv.Root(t), "apps/testdata/intruder"), filepath.Join(dir, "app"), append(env, flags)...))
	return func(entry string) string {
		path := filepath.Join(dir, "swtee.toml")
		check(t, os.WriteFile(path, []byte("[[app]]\npath = 'app'\n"+entry), 0o600))
		return path
	}
}

func whatWorks(t *testing.T, dir string) []string {
	c := connect(t, dir)
	user := must(c.gatekeeper.Enroll(t.Context(), 0, []byte("1234")))(t)
	neighbour := must(c.control.Status(t.Context()))(t).Apps[0]
	app := ipc.NewClient(device.Socket(dir, "intruder"), ipc.Dialect{})
	defer app.Close()
	worked := must(ipc.Call(t.Context(), app, attempt{neighbour.PID}))(t)

	must(c.gatekeeper.Verify(t.Context(), 0, 0, user.Handle, []byte("1234")))(t)
	for _, app := range must(c.control.Status(t.Context()))(t).Apps {
		if !app.Running || app.Restarts > 0 || slices.ContainsFunc(app.Sandbox, func(p device.Protection) bool { return !p.On }) {
			t.Errorf("afterwards: %+v", app)
		}
	}
	return slices.Sorted(slices.Values(worked))
}

func refusesToBoot(t *testing.T, want string, args ...string) {
	t.Helper()
	s, err := launch(exec.Command(binary, append([]string{"serve"}, args...)...))
	if err == nil {
		_ = s.end(syscall.SIGKILL)
	}
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want a refusal that says %q", err, want)
	}
}

func TestAnAppCanDoNothingButItsJob(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	for _, cgo := range [][]string{nil, {"CGO_ENABLED=0"}} {
		dir := t.TempDir()
		serve(t, dir, "--config", intruder(t, intruderUUID, "intruder", cgo...)("uuid = '"+intruderUUID+"'"))
		if worked := whatWorks(t, dir); !slices.Equal(worked, []string{"use its own file"}) {
			t.Errorf("built with %v, it could: %q", cgo, worked)
		}
	}
}

func TestTheTokenKeyIsGrantedOnlyWhenADeviceIsMade(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	granting := intruder(t, intruderUUID, "intruder")("uuid = '" + intruderUUID + "'\ntoken_key = true")
	dir := t.TempDir()
	serve(t, dir, "--config", granting)
	if worked := whatWorks(t, dir); !slices.Equal(worked, []string{"get the token key", "use its own file"}) {
		t.Errorf("it could: %q", worked)
	}
	dir = t.TempDir()
	check(t, serve(t, dir).end(syscall.SIGTERM))
	refusesToBoot(t, "was not granted the token key", "--state", dir, "--config", granting)
}

func TestAnAppCannotPassForAnother(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	settings := intruder(t, gatekeeperUUID, "intruder")
	refusesToBoot(t, "it claims the UUID", "--state", t.TempDir(), "--config", settings("uuid = '"+intruderUUID+"'"))
	refusesToBoot(t, "belongs to gatekeeper", "--state", t.TempDir(), "--config", settings("uuid = '"+gatekeeperUUID+"'"))
	settings = intruder(t, intruderUUID, "keystore")
	refusesToBoot(t, "is reserved", "--bare", "--state", t.TempDir(), "--config", settings("uuid = '"+intruderUUID+"'"))
}

// withoutCall starts processes as if the kernel refused a system call. The filter that
// pretends so stays on one thread, which ends with the goroutine.
func withoutCall(t *testing.T, name string, start func()) {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		err := seccomp.LoadFilter(seccomp.Filter{NoNewPrivs: true, Policy: seccomp.Policy{
			DefaultAction: seccomp.ActionAllow,
			Syscalls:      []seccomp.SyscallGroup{{Action: seccomp.ActionErrno, Names: []string{name}}},
		}})
		if err == nil {
			start()
		}
		done <- err
	}()
	check(t, <-done)
}

func TestAMissingProtectionIsShownOrFatal(t *testing.T) {
	needTPM(t)
	t.Parallel()
	dir := t.TempDir()
	var s *server
	var err error
	withoutCall(t, "landlock_create_ruleset", func() {
		refusesToBoot(t, "would run without landlock", "--state", dir, "--require-sandbox")
		s, err = launch(exec.Command(binary, "serve", "--state", dir))
	})
	check(t, err)
	defer func() { _ = s.end(syscall.SIGKILL) }()
	if out := must(exec.Command(binary, "status", "--state", dir).Output())(t); !bytes.Contains(out, []byte("landlock is OFF")) {
		t.Errorf("status says:\n%s", out)
	}
}

// Only the confinement before tee.Main has exceptions to add, unless the app has cgo.
func TestAProtectionThatFailsBeforeMainIsShown(t *testing.T) {
	testenv.Slow(t)
	needTPM(t)
	t.Parallel()
	dir, settings := t.TempDir(), intruder(t, intruderUUID, "intruder", "CGO_ENABLED=0")("uuid = '"+intruderUUID+"'")
	var s *server
	var err error
	withoutCall(t, "landlock_add_rule", func() { s, err = launch(exec.Command(binary, "serve", "--state", dir, "--config", settings)) })
	check(t, err)
	defer func() { _ = s.end(syscall.SIGKILL) }()
	if out := must(exec.Command(binary, "status", "--state", dir).Output())(t); !bytes.Contains(out, []byte("landlock is OFF (before tee.Main: ")) {
		t.Errorf("status says:\n%s", out)
	}
}

func TestAnOrdinaryUserGetsTheWholeSandbox(t *testing.T) {
	needTPM(t)
	t.Parallel()
	home, leaked := t.TempDir(), must(os.Open(os.DevNull))(t)
	defer leaked.Close()
	command := exec.Command(binary, "serve", "--state", filepath.Join(home, "state"), "--require-sandbox")
	command.ExtraFiles = slices.Repeat([]*os.File{leaked}, 40)
	if os.Getuid() == 0 {
		const nobody = 65534
		check(t, errors.Join(os.Chmod(filepath.Dir(binary), 0o755), os.Chmod(filepath.Dir(home), 0o755), os.Chown(home, nobody, nobody)))
		command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	s := must(launch(command))(t)
	defer func() { _ = s.end(syscall.SIGKILL) }()
	for _, app := range must(connect(t, filepath.Join(home, "state")).control.Status(t.Context()))(t).Apps {
		proc := fmt.Sprint("/proc/", app.PID)
		for _, thread := range must(filepath.Glob(proc + "/task/*/status"))(t) {
			if status := string(must(os.ReadFile(thread))(t)); !strings.Contains(status, "Seccomp:\t2") || !strings.Contains(status, "NoNewPrivs:\t1") {
				t.Errorf("%s of %s is not confined", thread, app.Name)
			}
		}
		// The kernel gives the files of a process that cannot be dumped or traced to root.
		if owner := must(os.Stat(proc + "/mem"))(t).Sys().(*syscall.Stat_t).Uid; owner != 0 {
			t.Errorf("user %d can read the memory of %s", owner, app.Name)
		}
		if _, err := os.Lstat(proc + "/fd/40"); err == nil {
			t.Errorf("%s has a descriptor that it was not given", app.Name)
		}
	}
}
