package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/cmd/swtee/internal/conformrun"
	"github.com/swtee/swtee/cmd/swtee/internal/foreign"
	"github.com/swtee/swtee/host/conform"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/internal/tpmtest"
)

// A foreignBoard is served from this process, and judged by the built command.
type foreignBoard struct {
	*foreign.Board
	t   *testing.T
	dir string
}

// labScript passes its verb to the test, and exits as it is told.
const labScript = `lab() { echo "$@" >verbs; read status <statuses; return $status; }; lab`

func newForeignBoard(t *testing.T, board *foreign.Board) foreignBoard {
	b := foreignBoard{board, t, tpmtest.ShortDir(t)}
	board.Reboot()
	fifo := func(name string) *os.File {
		check(t, unix.Mkfifo(filepath.Join(b.dir, name), 0o600))
		file := must(os.OpenFile(filepath.Join(b.dir, name), os.O_RDWR, 0))(t)
		t.Cleanup(func() { file.Close() })
		return file
	}
	verbs, statuses := bufio.NewScanner(fifo("verbs")), fifo("statuses")
	saveKey := func() {
		_ = os.WriteFile(filepath.Join(b.dir, "key"), fmt.Appendf(nil, "%x\n", board.TokenKey()), 0o600)
	}
	saveKey()
	go func() {
		for verbs.Scan() {
			status := board.Lab(verbs.Text())
			if verbs.Text() == "reboot" {
				saveKey()
			}
			fmt.Fprintln(statuses, status)
		}
	}()
	return b
}

// listen serves an app, and returns its address.
func (b foreignBoard) listen(network, app string, oneAtATime bool) string {
	listener := must(net.Listen(network, map[string]string{"unix": filepath.Join(b.dir, app), "tcp": "127.0.0.1:0"}[network]))(b.t)
	b.t.Cleanup(func() { listener.Close() })
	serve := func(conn net.Conn) {
		defer conn.Close()
		b.Serve(conn, app == "weaver")
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			if oneAtATime {
				serve(conn)
			} else {
				go serve(conn)
			}
		}
	}()
	return network + ":" + listener.Addr().String()
}

func (b foreignBoard) onSocket(app string) string { return b.listen("unix", app, false) }

func (b foreignBoard) onTerminal(app string) string {
	master := must(os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0))(b.t)
	check(b.t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	path := fmt.Sprint("/dev/pts/", must(unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN))(b.t))
	held := must(os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY, 0))(b.t) // the master reads nothing without it
	b.t.Cleanup(func() {
		held.Close()
		master.Close()
	})
	go b.Serve(master, app == "weaver")
	return "serial:" + path + ",9600"
}

func (b foreignBoard) onCommand(app string) string {
	var ends [2]*os.File
	for i, name := range []string{app + "-in", app + "-out"} {
		check(b.t, unix.Mkfifo(filepath.Join(b.dir, name), 0o600))
		ends[i] = must(os.OpenFile(filepath.Join(b.dir, name), os.O_RDWR, 0))(b.t)
		b.t.Cleanup(func() { ends[i].Close() })
	}
	go b.Serve(struct {
		io.Reader
		io.Writer
	}{ends[0], ends[1]}, app == "weaver")
	return fmt.Sprintf("exec:cat %[1]s-out & cat >%[1]s-in; kill $!", app)
}

// judge runs the suite with the board's lab. A flag that is given replaces a usual one.
func (b foreignBoard) judge(flags ...string) (report conformrun.Report, stderr string) {
	policy := map[bool]string{false: "android16-qpr2", true: "android-legacy"}[b.Legacy]
	command := exec.Command(binary, append([]string{"conform", "--destructive", "--json", "--timeout", "2m", "--lab-command", labScript, "--policy", policy}, flags...)...)
	var said strings.Builder
	command.Dir, command.Stderr = b.dir, &said
	out, _ := command.Output()
	if err := json.Unmarshal(out, &report); err != nil || (report.Failed > 0) != (command.ProcessState.ExitCode() == 1) {
		b.t.Fatalf("%v, and no report to match (%v):\n%s", command.ProcessState, err, &said)
	}
	return report, said.String()
}

func TestEachSoundForeignTargetPasses(t *testing.T) {
	t.Parallel()
	for name, board := range map[string]*foreign.Board{
		"plain": {}, "legacy": {Legacy: true}, "like AOSP's": {LikeAOSP: true}, "manual clock": {ManualClock: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newForeignBoard(t, board)
			flags := []string{"--gatekeeper", b.onSocket("gatekeeper"), "--weaver", b.listen("tcp", "weaver", false), "--token-key", "key"}
			if board.ManualClock {
				flags = append(flags, "--clock", "manual")
			}
			if report, said := b.judge(flags...); report.Passed != len(report.Cases) || report.Passed == 0 {
				t.Error(said)
			}
		})
	}
}

func (b foreignBoard) wantCaught(bug plantedBug, app, address string) {
	report, said := b.judge(append([]string{"--" + app, address, "--filter", "^" + app + "/(.*/)?" + bug.caughtBy}, bug.flags...)...)
	i := slices.IndexFunc(report.Cases, func(e conformrun.Entry) bool { return e.Outcome == conform.Failed })
	if i < 0 {
		b.t.Fatalf("it was not caught:\n%s", said)
	}
	if e := report.Cases[i]; e.Rule == "" || e.Sent == "" || e.Got == "" || e.Due == "" {
		b.t.Errorf("the failure does not say enough: %+v", e)
	}
	b.t.Log(said)
}

func TestEachPlantedBugIsCaught(t *testing.T) {
	t.Parallel()
	ways := []func(foreignBoard, string) string{foreignBoard.onSocket, foreignBoard.onTerminal, foreignBoard.onCommand}
	for i, bug := range plantedBugs() {
		for _, app := range strings.Fields(bug.apps) {
			for way, name := range []string{"socket", "terminal", "command"} {
				if way > 0 && (i%8 != way || bug.caughtBy == "crowd") {
					continue
				}
				t.Run(app+"/"+bug.name+"/"+name, func(t *testing.T) {
					t.Parallel()
					b := newForeignBoard(t, &foreign.Board{Bug: bug.name, ManualClock: bug.manualClock, Legacy: bug.legacy})
					b.wantCaught(bug, app, ways[way](b, app))
				})
			}
		}
	}
}

func TestASoundTargetPassesOverATerminalAndACommand(t *testing.T) {
	t.Parallel()
	b := newForeignBoard(t, &foreign.Board{ManualClock: true})
	if report, said := b.judge("--gatekeeper", b.onTerminal("gatekeeper"), "--weaver", b.onCommand("weaver")); report.Failed > 0 || report.Skipped != 1 {
		t.Error(said)
	}
}

func TestATargetWithOneConnectionIsJudgedAllTheSame(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	for _, flag := range []string{"--one-connection", "--one-connection=false"} {
		b := newForeignBoard(t, &foreign.Board{})
		report, said := b.judge("--weaver", b.listen("tcp", "weaver", true), "--filter", "crowd|reboot-keeps-the-count", flag)
		if report.Passed != 2 || strings.Contains(said, "one connection at a time") == (flag == "--one-connection") {
			t.Errorf("%s:\n%s", flag, said)
		}
	}
}

func TestTheSummarySaysWhatWouldCheckMore(t *testing.T) {
	t.Parallel()
	b := newForeignBoard(t, &foreign.Board{Cannot: "storage reboot"})
	command := exec.Command(binary, "conform", "--destructive", "--gatekeeper", b.onSocket("gatekeeper"), "--lab-command", labScript)
	command.Dir = b.dir
	out := string(must(command.CombinedOutput())(t))
	for text, wanted := range map[string]bool{
		"without --policy:\n  each failure brings": true, "can do `storage off`:": true, "can do `reboot`:": true, "--token-key": true,
		"`advance`": false, "weaver": false, "rpmb": false,
	} {
		if strings.Contains(out, text) != wanted {
			t.Errorf("%q is there: %v\n%s", text, !wanted, out)
		}
	}
}
