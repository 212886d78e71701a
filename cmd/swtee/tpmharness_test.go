package main

import (
	"bytes"
	"context"
	endian "encoding/binary" // "binary" is the command
	"encoding/json"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/cmd/swtee/internal/tpmcheck"
	"github.com/swtee/swtee/internal/testenv"
)

// shortDir is a temporary directory that leaves room for a socket's name.
func shortDir(t *testing.T) string {
	dir := must(os.MkdirTemp("", "tpm"))(t) //nolint:usetesting // t.TempDir holds the test's name
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// background runs a program in dir, and waits until it listens at socket.
func background(t *testing.T, dir, socket, program string, args ...string) (kill func()) {
	command := exec.Command(program, args...)
	command.Dir, socket = dir, filepath.Join(dir, socket)
	_ = os.Remove(socket)
	check(t, command.Start())
	kill = func() { _, _ = command.Process.Kill(), command.Wait() }
	t.Cleanup(kill)
	eventually(t, program+" listens", func() bool {
		conn, err := net.Dial("unix", socket)
		return err == nil && conn.Close() == nil
	})
	return kill
}

// A board is an outside swtpm.
type board struct {
	t    *testing.T
	dir  string
	spec string // for --tpm
	kill func()
}

func newBoard(t *testing.T) *board {
	b := &board{t: t, dir: shortDir(t)}
	b.spec = "unix:" + filepath.Join(b.dir, "s")
	b.powerOn("--tpm2")
	return b
}

func (b *board) powerOn(flags ...string) {
	b.kill = background(b.t, b.dir, "s", testenv.Need(b.t, "swtpm"), append([]string{"socket", "--tpmstate", "dir=.",
		"--server", "type=unixio,path=s", "--ctrl", "type=unixio,path=s.ctrl", "--flags", "not-need-init,startup-clear"}, flags...)...)
}

func (b *board) cutPower() {
	b.kill()
	b.powerOn("--tpm2")
}

// try runs one of tpm2-tools, such as "clear -c p".
func (b *board) try(line string) (string, error) {
	words := strings.Fields(line)
	command := exec.Command(testenv.Need(b.t, "tpm2_"+words[0]), append(words[1:], "-T", "swtpm:path=s")...)
	command.Dir = b.dir
	out, err := command.CombinedOutput()
	return strings.TrimSpace(string(out)), err
}

func (b *board) tools(lines ...string) (out string) {
	b.t.Helper()
	for _, line := range lines {
		var err error
		if out, err = b.try(line); err != nil {
			b.t.Fatalf("%s: %v\n%s", line, err, out)
		}
	}
	return out
}

func (b *board) file(name, content string) string {
	path := filepath.Join(b.dir, name)
	check(b.t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// handles lists all that the TPM holds, as tpm2-tools sees it.
func (b *board) handles() (all string) {
	for _, kind := range []string{"transient", "loaded-session", "persistent", "nv-index"} {
		all += b.tools("getcap handles-" + kind)
	}
	return all
}

func (b *board) wantHandles(want string) {
	b.t.Helper()
	if got := b.handles(); got != want {
		b.t.Errorf("the TPM holds %q, want %q", got, want)
	}
}

// A message is a TPM command or response.
type message []byte

func (m message) is(code tpm2.TPMCC) bool { return tpm2.TPMCC(endian.BigEndian.Uint32(m[6:])) == code }

func readMessage(r io.Reader) message {
	m := make(message, 4096)
	n, _ := io.ReadAtLeast(r, m, 10) // each is written in one piece
	return m[:n]
}

func refusal(code tpm2.TPMRC) message {
	return endian.BigEndian.AppendUint32([]byte{0x80, 0x01, 0, 0, 0, 10}, uint32(code))
}

// A filter answers a command, with the TPM's help if it likes. An empty answer
// cuts the connection.
type filter func(command message, send func(message) message) message

// behind returns the --tpm of the board as seen through f.
func (b *board) behind(f filter) string {
	listener := must(net.Listen("unix", filepath.Join(shortDir(b.t), "s")))(b.t)
	relay := func(client net.Conn) {
		defer client.Close()
		chip, err := net.Dial("unix", filepath.Join(b.dir, "s"))
		if err != nil {
			return
		}
		defer chip.Close()
		send := func(command message) message {
			_, _ = chip.Write(command)
			return readMessage(chip)
		}
		for command := readMessage(client); len(command) > 0; command = readMessage(client) {
			response := f(command, send)
			if _, err := client.Write(response); err != nil || len(response) == 0 {
				return
			}
		}
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			relay(client)
		}
	})
	b.t.Cleanup(func() { listener.Close(); serving.Wait() })
	return "unix:" + listener.Addr().String()
}

// wantExit runs swtee, which must end with the status and print each text.
func wantExit(t *testing.T, status int, args []string, texts ...string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	command := exec.CommandContext(ctx, binary, args...)
	out, _ := command.CombinedOutput()
	missing := slices.ContainsFunc(texts, func(text string) bool { return !bytes.Contains(out, []byte(text)) })
	if command.ProcessState.ExitCode() != status || missing {
		t.Fatalf("swtee %q: %v, want status %d and %q:\n%s", args, command.ProcessState, status, texts, out)
	}
}

// runCheck runs `swtee tpm check`, and holds it to what every report promises.
func runCheck(t *testing.T, spec string, flags ...string) checkReport {
	t.Helper()
	command := exec.Command(binary, append([]string{"tpm", "check", "--json", "--state", t.TempDir(), "--tpm", spec}, flags...)...)
	out, err := command.Output()
	report := checkReport{t: t}
	check(t, json.Unmarshal(out, &report))
	if (report.Result == tpmcheck.Fail) != (command.ProcessState.ExitCode() == 1) {
		t.Errorf("the result is %s, and the exit %v", report.Result, err)
	}
	for _, line := range report.Checks {
		if (line.Status == tpmcheck.Pass) != (line.Remedy == "") {
			t.Errorf("%+v: only a pass has no remedy", line)
		}
	}
	return report
}

type checkReport struct {
	t      *testing.T
	Result tpmcheck.Status
	Checks []tpmcheck.Line
}

// want looks for lines that are described as "STATUS NAME: TEXT".
func (r checkReport) want(result tpmcheck.Status, lines ...string) {
	r.t.Helper()
	if r.Result != result {
		r.t.Errorf("the result is %s, want %s: %+v", r.Result, result, r.Checks)
	}
	for _, wanted := range lines {
		head, text, _ := strings.Cut(wanted, ": ")
		if !slices.ContainsFunc(r.Checks, func(line tpmcheck.Line) bool {
			return string(line.Status)+" "+line.Name == head && strings.Contains(line.Detail+line.Remedy, text)
		}) {
			r.t.Errorf("no line %q in %+v", wanted, r.Checks)
		}
	}
}
