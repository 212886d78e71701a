package main

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
)

// A session is a shell command on a terminal of its own.
type session struct {
	*exec.Cmd
	keyboard *os.File
	screen   *bufio.Reader
}

func startSession(t *testing.T, dir, script string) session {
	keyboard, terminal := newTerminal(t)
	command := exec.Command("sh", "-c", script)
	command.Dir = dir
	command.Env = append(os.Environ(), "PATH="+filepath.Dir(binary)+":"+os.Getenv("PATH"), "SWTEE_STATE="+filepath.Join(dir, "state"), "TERM=xterm")
	command.Stdin, command.Stdout, command.Stderr = terminal, terminal, terminal
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	check(t, command.Start())
	terminal.Close()
	return session{command, keyboard, bufio.NewReader(keyboard)}
}

// await reads the screen up to a text.
func (s session) await(t *testing.T, text string) {
	t.Helper()
	var shown []byte
	for !strings.HasSuffix(string(shown), text) {
		char, err := s.screen.ReadByte()
		if err != nil {
			t.Fatalf("%s: the screen shows %q, and not %q", s.Args[2], shown, text)
		}
		shown = append(shown, char)
	}
}

// rest returns what is still to come on the screen.
func (s session) rest() string {
	shown, _ := io.ReadAll(s.screen) // it ends with EIO, when the terminal's last user has gone
	_ = s.Wait()
	return string(shown)
}

func TestATerminalGetsNoBinaryOutput(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	serve(t, filepath.Join(dir, "state"))
	startSession(t, dir, `swtee key generate once --max-uses 1; swtee key generate aes --algorithm aes
		echo words | swtee key encrypt aes -o text; printf '\033c' | swtee key encrypt aes -o escape`).rest()
	for _, c := range [][2]string{
		{"echo | swtee key sign once", "would go to a terminal"},
		{"swtee key list", "1 use left"},
		{"swtee key public once --der", "would go to a terminal"},
		{"swtee key public once --der --out /dev/tty", "would go to a terminal"},
		{"swtee key decrypt aes --in escape", "would go to a terminal"},
		{"swtee key decrypt aes --in text", "words"},
		{"swtee key public once", "BEGIN PUBLIC KEY"},
	} {
		if shown := startSession(t, dir, c[0]).rest(); !strings.Contains(shown, c[1]) {
			t.Errorf("%s: got %q, want %q", c[0], shown, c[1])
		}
	}
}

func TestAPipedKeyAsksTheTerminalForItsPassphrase(t *testing.T) {
	testenv.Need(t, "openssl")
	t.Parallel()
	dir := t.TempDir()
	serve(t, filepath.Join(dir, "state"))
	s := startSession(t, dir, "openssl genpkey -algorithm ed25519 -aes256 -pass pass:sesame | swtee key import k")
	s.await(t, "passphrase: ")
	must(s.keyboard.WriteString("sesame\r"))(t)
	if shown := s.rest(); !strings.Contains(shown, `has the key "k"`) || strings.Contains(shown, "sesame") {
		t.Errorf("got %q", shown)
	}
}

func TestASlowCommandShowsProgressAndEndsPlainlyOnCtrlC(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	dir := t.TempDir()
	serve(t, filepath.Join(dir, "state"))
	s := startSession(t, dir, "swtee key generate mac --algorithm hmac; mkfifo in; { echo; sleep 600; } >in & exec swtee key sign mac --in in --out mac")
	defer func() { _ = syscall.Kill(-s.Process.Pid, syscall.SIGKILL) }() // the sleep, if it is left
	s.await(t, "swtee key sign: ")
	must(s.keyboard.WriteString("\x03"))(t)
	s.await(t, "\r\x1b[Kswtee: interrupted\r\n")
	if _ = s.Wait(); s.ProcessState.ExitCode() != exitFault {
		t.Errorf("it ended with %v", s.ProcessState)
	}
}
