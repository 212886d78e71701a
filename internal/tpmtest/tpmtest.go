// Package tpmtest gives this module's tests an outside TPM: a swtpm that they can
// prepare with tpm2-tools, cut the power of, and give the quirks of real chips.
package tpmtest

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/internal/testenv"
)

// ShortDir is a temporary directory that leaves room for a socket's name.
func ShortDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "tpm") //nolint:usetesting // t.TempDir holds the test's name
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// Background runs a program in dir, and waits until it listens at socket.
func Background(t *testing.T, dir, socket, program string, args ...string) (kill func()) {
	command := exec.Command(program, args...)
	command.Dir, socket = dir, filepath.Join(dir, socket)
	_ = os.Remove(socket)
	check(t, command.Start())
	kill = func() { _, _ = command.Process.Kill(), command.Wait() }
	t.Cleanup(kill)
	for deadline := time.Now().Add(30 * time.Second); !listens(socket); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never saw that %s listens", program)
		}
	}
	return kill
}

func listens(socket string) bool {
	conn, err := net.Dial("unix", socket)
	return err == nil && conn.Close() == nil
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A Board is an outside swtpm.
type Board struct {
	t    *testing.T
	Dir  string
	Spec string // for --tpm
	Kill func()
}

// NewBoard starts a TPM 2.0, which lasts as long as the test.
func NewBoard(t *testing.T) *Board {
	b := &Board{t: t, Dir: ShortDir(t)}
	b.Spec = "unix:" + filepath.Join(b.Dir, "s")
	b.PowerOn("--tpm2")
	return b
}

// PowerOn starts swtpm with more flags. Without --tpm2 it is a TPM 1.2.
func (b *Board) PowerOn(flags ...string) {
	b.Kill = Background(b.t, b.Dir, "s", testenv.Need(b.t, "swtpm"), append([]string{"socket", "--tpmstate", "dir=.",
		"--server", "type=unixio,path=s", "--ctrl", "type=unixio,path=s.ctrl", "--flags", "not-need-init,startup-clear"}, flags...)...)
}

// CutPower restarts the TPM with no orderly shutdown.
func (b *Board) CutPower() {
	b.Kill()
	b.PowerOn("--tpm2")
}

// SaveNV returns a function that restarts the TPM with the NV memory that it has now.
func (b *Board) SaveNV() (putBack func()) {
	b.Handles() // an answer shows that it has started, and so has a state
	saved, err := os.ReadFile(filepath.Join(b.Dir, "tpm2-00.permall"))
	check(b.t, err)
	return func() {
		b.Kill()
		b.File("tpm2-00.permall", string(saved))
		b.PowerOn("--tpm2")
	}
}

// Try runs one of tpm2-tools, such as "clear -c p".
func (b *Board) Try(line string) (string, error) {
	words := strings.Fields(line)
	command := exec.Command(testenv.Need(b.t, "tpm2_"+words[0]), append(words[1:], "-T", "swtpm:path=s")...)
	command.Dir = b.Dir
	out, err := command.CombinedOutput()
	return strings.TrimSpace(string(out)), err
}

// Tools is Try for lines that must succeed. It returns what the last one printed.
func (b *Board) Tools(lines ...string) (out string) {
	b.t.Helper()
	for _, line := range lines {
		var err error
		out, err = b.Try(line)
		if err != nil {
			b.t.Fatalf("%s: %v\n%s", line, err, out)
		}
	}
	return out
}

// Measure extends PCRs, as firmware would, with a digest that stands for a version.
func (b *Board) Measure(version byte, pcrs ...int) {
	b.t.Helper()
	for _, n := range pcrs {
		b.Tools(fmt.Sprintf("pcrextend %d:sha256=%064x", n, version))
	}
}

// Measured returns what a PCR holds after a restart and one [Board.Measure].
func Measured(version byte) string {
	var oldAndNew [2 * sha256.Size]byte
	oldAndNew[len(oldAndNew)-1] = version
	return fmt.Sprintf("%x", sha256.Sum256(oldAndNew[:]))
}

// File writes a file beside the TPM, and returns its path.
func (b *Board) File(name, content string) string {
	path := filepath.Join(b.Dir, name)
	check(b.t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// Handles lists all that the TPM holds, as tpm2-tools sees it.
func (b *Board) Handles() (all string) {
	for _, kind := range []string{"transient", "loaded-session", "persistent", "nv-index"} {
		all += b.Tools("getcap handles-" + kind)
	}
	return all
}

// WantHandles checks what Handles returns.
func (b *Board) WantHandles(want string) {
	b.t.Helper()
	if got := b.Handles(); got != want {
		b.t.Errorf("the TPM holds %q, want %q", got, want)
	}
}

// A Message is a TPM command or response.
type Message []byte

// Is reports whether m is that command.
func (m Message) Is(code tpm2.TPMCC) bool { return tpm2.TPMCC(binary.BigEndian.Uint32(m[6:])) == code }

func readMessage(r io.Reader) Message {
	m := make(Message, 4096)
	n, _ := io.ReadAtLeast(r, m, 10) // each is written in one piece
	return m[:n]
}

func refusal(code tpm2.TPMRC) Message {
	return binary.BigEndian.AppendUint32([]byte{0x80, 0x01, 0, 0, 0, 10}, uint32(code))
}

// A Filter answers a command, with the TPM's help if it likes. An empty answer
// cuts the connection.
type Filter func(command Message, send func(Message) Message) Message

// Behind returns the --tpm of the board as seen through f.
func (b *Board) Behind(f Filter) string {
	listener, err := net.Listen("unix", filepath.Join(ShortDir(b.t), "s"))
	check(b.t, err)
	relay := func(client net.Conn) {
		defer client.Close()
		chip, err := net.Dial("unix", filepath.Join(b.Dir, "s"))
		if err != nil {
			return
		}
		defer chip.Close()
		send := func(command Message) Message {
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
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			relay(client)
		}
	})
	b.t.Cleanup(func() { listener.Close(); serving.Wait() })
	return "unix:" + listener.Addr().String()
}
