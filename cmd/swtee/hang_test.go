package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
)

// withPIN runs a command that is given a PIN, should it ask for one.
func withPIN(dir, args string) (output string, status int) {
	command := exec.Command(binary, append(strings.Fields(args), "--state", dir)...)
	command.Stdin = strings.NewReader("1234\n")
	out, _ := command.CombinedOutput()
	return string(out), command.ProcessState.ExitCode()
}

func expectWithPIN(t *testing.T, dir, args string, status int, text string) {
	t.Helper()
	if out, got := withPIN(dir, args); got != status || !strings.Contains(out, text) {
		t.Errorf("swtee %s: exit status %d, want %d and %q:\n%s", args, got, status, text, out)
	}
}

func suspend(t *testing.T, pid int) {
	check(t, syscall.Kill(pid, syscall.SIGSTOP))
	eventually(t, "it has stopped", func() bool {
		return strings.Contains(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid)))(t)), ") T ")
	})
}

func pidOf(t *testing.T, dir, name string) int {
	for _, app := range must(connect(t, dir).control.Status(t.Context()))(t).Apps {
		if app.Name == name {
			return app.PID
		}
	}
	t.Fatalf("there is no %s", name)
	return 0
}

func TestAStoppedAppIsReportedAndRestarted(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--lab")
	expectWithPIN(t, dir, "lock set", exitDone, "")
	suspend(t, pidOf(t, dir, "keymint"))
	expectWithPIN(t, dir, "status --check", exitFault, "keymint is not answering: a signal has stopped")
	withPIN(dir, "lock unlock") // it returns, with or without success
	eventually(t, "the device is well", func() bool { return must(connect(t, dir).control.Status(t.Context()))(t).Check() == nil })
	expectWithPIN(t, dir, "lock unlock", exitDone, "is unlocked")
	for _, app := range must(connect(t, dir).control.Status(t.Context()))(t).Apps {
		if (app.Restarts > 0) != (app.Name == "keymint") {
			t.Errorf("afterwards: %+v", app)
		}
	}
	if log := s.log.String(); !strings.Contains(log, `msg="app is not answering" app=keymint`) {
		t.Errorf("the log says:\n%s", log)
	}

	suspend(t, pidOf(t, dir, "storage"))
	expectWithPIN(t, dir, "lab reboot", exitDone, "")
	suspend(t, pidOf(t, dir, "gatekeeper"))
	expectWithPIN(t, dir, "stop", exitDone, "stopped")
}

func TestNoCommandWaitsForASuspendedDevice(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	dir := t.TempDir()
	suspend(t, serve(t, dir).Process.Pid)
	var commands sync.WaitGroup
	for _, args := range []string{"status", "stop", "trace", "lock unlock", "key list", "gatekeeper enroll --handle " + dir + "/handle"} {
		commands.Go(func() { expectWithPIN(t, dir, args, exitFault, "does not answer") })
	}
	commands.Wait()
}

func TestIdleClientsCannotUseUpTheDescriptors(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	needTPM(t)
	dir := t.TempDir()
	s := must(launch(exec.Command("sh", "-c", `ulimit -n 1024 && exec "$0" serve --state "$1"`, binary, dir)))(t)
	defer func() { _ = s.end(syscall.SIGKILL) }()
	sockets := []string{"control", "locksettings", "keystore", "keymint"}
	for i := range 900 {
		idle := must(ipc.DialUnix(t.Context(), control.SocketPath(dir, sockets[i%len(sockets)])))(t)
		t.Cleanup(func() { idle.Close() })
	}
	expectWithPIN(t, dir, "status --check", exitDone, "")
	expectWithPIN(t, dir, "lock set", exitDone, "")
	expectWithPIN(t, dir, "lock unlock", exitDone, "is unlocked")
}

func TestBenchGivesUpOnAPeerThatIsSilentOrAbsent(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	needTPM(t)
	dir := t.TempDir()
	silent := must(net.Listen("unix", dir+"/silent"))(t)
	defer silent.Close()
	for socket, cause := range map[string]string{"/silent": "was silent for 5s", "/absent": "nothing is listening"} {
		command := exec.Command(binary, "bench", "--samples", "1", "--keymint", dir+socket)
		out, _ := command.CombinedOutput()
		if status := command.ProcessState.ExitCode(); status != exitFault || !strings.Contains(string(out), cause) || !strings.Contains(string(out), "hint: start the peer") {
			t.Errorf("%s: exit status %d:\n%s", socket, status, out)
		}
	}
}
