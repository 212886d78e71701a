package main

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// newTerminal returns the person's and the program's end of a pseudoterminal.
func newTerminal(t *testing.T) (keyboard, terminal *os.File) {
	keyboard = must(os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0))(t)
	t.Cleanup(func() { keyboard.Close() })
	check(t, unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0))
	number := must(unix.IoctlGetInt(int(keyboard.Fd()), unix.TIOCGPTN))(t)
	terminal = must(os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0))(t)
	t.Cleanup(func() { terminal.Close() })
	return keyboard, terminal
}

func TestATerminalShowsNoCredentialAndGetsItsEchoBack(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	serve(t, dir)
	for _, step := range []struct {
		verb, want string
		typed      []string
		status     int
	}{
		{"set", "the two entries differ", []string{"1234\r", "1235\r"}, exitUsage},
		{"set", "has a PIN", []string{"1234\r", "1239\x7f4\r"}, exitDone},
		{"unlock", "interrupt", []string{"123\x03"}, exitFault},
		{"unlock", "input ended", []string{"\x04"}, exitUsage},
		{"unlock", "is unlocked", []string{"1234\r"}, exitDone},
	} {
		keyboard, terminal := newTerminal(t)
		command := exec.Command(binary, "lock", step.verb, "--state", dir)
		command.Stdin, command.Stdout, command.Stderr = terminal, terminal, terminal
		command.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
		check(t, command.Start())
		screen, shown := bufio.NewReader(keyboard), ""
		for _, keys := range step.typed {
			shown += must(screen.ReadString(':'))(t)
			must(keyboard.WriteString(keys))(t)
		}
		_ = command.Wait() // its status is checked below
		must(terminal.WriteString("$"))(t)
		shown += must(screen.ReadString('$'))(t)
		if got := command.ProcessState.ExitCode(); got != step.status || !strings.Contains(shown, step.want) || strings.Contains(shown, "123") {
			t.Errorf("%q: exit status %d, after %q", step.typed, got, shown)
		}
		if must(unix.IoctlGetTermios(int(terminal.Fd()), unix.TCGETS))(t).Lflag&unix.ECHO == 0 {
			t.Errorf("%q: echo is left off", step.typed)
		}
	}
}

func TestAPromptThatIsResumedHidesTypingAgain(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	serve(t, dir)
	keyboard, terminal := newTerminal(t)
	fd := int(terminal.Fd())
	echoing := must(unix.IoctlGetTermios(fd, unix.TCGETS))(t)
	command := exec.Command(binary, "lock", "set", "--state", dir)
	command.Stdin, command.Stdout, command.Stderr = terminal, terminal, terminal
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	check(t, command.Start())
	defer func() { _, _ = command.Process.Kill(), command.Wait() }()
	screen := bufio.NewReader(keyboard)
	must(screen.ReadString(':'))(t)

	// This is what a shell does between Ctrl-Z and fg.
	check(t, command.Process.Signal(syscall.SIGSTOP))
	check(t, unix.IoctlSetTermios(fd, unix.TCSETS, echoing))
	check(t, command.Process.Signal(syscall.SIGCONT))

	eventually(t, "the echo is off", func() bool { return must(unix.IoctlGetTermios(fd, unix.TCGETS))(t).Lflag&unix.ECHO == 0 })
	must(screen.ReadString(':'))(t)
	must(keyboard.WriteString("1234\r"))(t)
	if shown := must(screen.ReadString(':'))(t); strings.Contains(shown, "1234") || !strings.Contains(shown, "again") {
		t.Errorf("the terminal shows %q", shown)
	}
}
