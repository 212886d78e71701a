package main

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/swtee/swtee/cmd/swtee/internal/embeddedtpm"
	"github.com/swtee/swtee/internal/testenv"
)

// binary is the swtee command, built as a user would build it.
var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "swtee-test")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	binary = filepath.Join(dir, "swtee")
	if err := goBuild(".", binary); err != nil {
		panic(err)
	}
	m.Run()
}

// needTPM is for a test that boots a device on the default TPM, which in a build
// without cgo is swtpm.
func needTPM(t testing.TB) {
	t.Helper()
	if !embeddedtpm.Available {
		testenv.Need(t, "swtpm")
	}
}

func goBuild(dir, output string, env ...string) error {
	build := exec.Command("go", "build", "-o", output, ".")
	build.Dir, build.Env = dir, append(os.Environ(), env...)
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("building %s: %w\n%s", dir, err, out)
	}
	return nil
}

// A server is a swtee that has said "ready".
type server struct {
	*exec.Cmd
	log lockedBuffer
}

type lockedBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func launch(command *exec.Cmd) (*server, error) {
	s := &server{Cmd: command}
	s.Stderr = &s.log
	stdout, err := s.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := s.Start(); err != nil {
		return nil, err
	}
	if line, _ := bufio.NewReader(stdout).ReadString('\n'); !strings.HasPrefix(line, "ready") {
		return nil, fmt.Errorf("it printed %q and ended with %w:\n%s", line, s.end(syscall.SIGKILL), &s.log)
	}
	return s, nil
}

func (s *server) end(signal syscall.Signal) error {
	_ = s.Process.Signal(signal) // it may have ended already
	return s.Wait()
}

// serve runs a device in dir until the test ends.
func serve(t testing.TB, dir string, flags ...string) *server {
	t.Helper()
	needTPM(t)
	s, err := launch(exec.Command(binary, append([]string{"serve", "--state", dir}, flags...)...))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.end(syscall.SIGKILL) })
	return s
}

// TestScripts runs the transcripts in testdata/script. Beside testscript's own
// commands they have:
//
//	start ARGS           run swtee in the background until it says "ready"
//	swtee [=N] ARGS      run swtee, which must exit with status N, or 0
//	type LINE...         give the next command these lines as input
//	need PROGRAM         skip the script as testenv.Need does
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			env.Values[testKey{}] = env.T()
			env.Setenv("SWTEE_STATE", filepath.Join(env.WorkDir, "state"))
			env.Setenv("PATH", filepath.Dir(binary)+":"+env.Getenv("PATH"))
			testdata, err := filepath.Abs("testdata")
			env.Setenv("TESTDATA", testdata)
			return err
		},
		Condition: func(name string) (bool, error) { return name == "embedded" && embeddedtpm.Available, nil },
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"start": scriptStart, "swtee": scriptSwtee, "type": scriptType, "need": scriptNeed,
		},
	})
}

func scriptCommand(ts *testscript.TestScript, args []string) *exec.Cmd {
	command := exec.Command(binary, args...)
	command.Dir = ts.MkAbs(".")
	for _, name := range []string{"PATH", "HOME", "TMPDIR", "SWTEE_STATE", "XDG_STATE_HOME"} {
		command.Env = append(command.Env, name+"="+ts.Getenv(name))
	}
	return command
}

func scriptStart(ts *testscript.TestScript, _ bool, args []string) {
	s, err := launch(scriptCommand(ts, args))
	ts.Check(err)
	ts.Setenv("PID", fmt.Sprint(s.Process.Pid))
	ts.Defer(func() { _ = s.end(syscall.SIGKILL) })
}

// testKey finds a script's own test among its values.
type testKey struct{}

func scriptNeed(ts *testscript.TestScript, _ bool, args []string) {
	testenv.Need(ts.Value(testKey{}).(testing.TB), args[0])
}

func scriptType(ts *testscript.TestScript, _ bool, lines []string) {
	ts.Setenv("TYPED", strings.Join(lines, "\n")+"\n")
}

func scriptSwtee(ts *testscript.TestScript, _ bool, args []string) {
	want := "=0"
	if len(args) > 0 && strings.HasPrefix(args[0], "=") {
		want, args = args[0], args[1:]
	}
	command := scriptCommand(ts, args)
	command.Stdin, command.Stdout, command.Stderr = strings.NewReader(ts.Getenv("TYPED")), ts.Stdout(), ts.Stderr()
	ts.Setenv("TYPED", "")
	err := command.Run()
	if got := fmt.Sprint("=", command.ProcessState.ExitCode()); got != want {
		ts.Fatalf("exit status %s, want %s (%v)", got, want, err)
	}
}
