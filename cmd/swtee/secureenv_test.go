package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/internal/guest/guesttest"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// A cuttlefish does to secure_env what Cuttlefish's launcher, run_cvd, does.
type cuttlefish struct {
	t        *testing.T
	instance string
	env      []string
	flags    []string // after the usual ones
	*guesttest.Android

	server          *server
	events, control *os.File
}

func newCuttlefish(t *testing.T, env ...string) *cuttlefish {
	needTPM(t)
	return &cuttlefish{t: t, instance: t.TempDir(), env: env, Android: new(guesttest.Android)}
}

// command makes the launcher's files anew, and returns its command line, flag for flag.
func (c *cuttlefish) command() *exec.Cmd {
	t, internal := c.t, filepath.Join(c.instance, "internal")
	check(t, errors.Join(os.RemoveAll(internal), os.Mkdir(internal, 0o700)))
	program := filepath.Join(t.TempDir(), "secure_env")
	check(t, os.Symlink(binary, program))
	command := exec.Command(program)
	command.Dir, command.Env = c.instance, slices.Concat(os.Environ(), []string{"SWTEE_STATE="}, c.env)
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	pass := func(flag string, file *os.File) {
		t.Cleanup(func() { file.Close() })
		file.Fd() // which makes it blocking
		command.ExtraFiles = append(command.ExtraFiles, file)
		command.Args = append(command.Args, fmt.Sprintf("-%s=%d", flag, 2+len(command.ExtraFiles)))
	}

	listener := must(ipc.ListenUnix(filepath.Join(internal, "confui_sign.sock")))(t)
	defer listener.Close()
	pass("confui_server_fd", must(listener.(interface{ File() (*os.File, error) }).File())(t))
	pair := must(syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0))(t)
	c.control = os.NewFile(uintptr(pair[0]), "launcher")
	pass("snapshot_control_fd", os.NewFile(uintptr(pair[1]), "secure_env"))
	command.Args = append(command.Args, "--undefok=weaver_fd_out,weaver_fd_in,weaver_storage_path")
	for _, service := range []string{"keymaster", "gatekeeper", "oemlock", "keymint", "jcardsim", "weaver"} {
		pass(service+"_fd_out", guesttest.FIFO(t, filepath.Join(internal, service+"_fifo_vm.in")))
		pass(service+"_fd_in", guesttest.FIFO(t, filepath.Join(internal, service+"_fifo_vm.out")))
	}
	command.Args = append(command.Args, "-weaver_storage_path="+filepath.Join(internal, "weaver_storage.json"),
		"-keymint_impl=tpm", "-gatekeeper_impl=tpm", "-oemlock_impl=tpm")
	events, writer, err := os.Pipe()
	check(t, err)
	c.events = writer
	pass("kernel_events_fd", events)
	command.Args = append(command.Args, "--enable_jcard_simulator=false")
	command.Args = append(command.Args, c.flags...)
	c.Ports = guesttest.OnFIFOs(t, internal, "_fifo_vm").Ports
	return command
}

func (c *cuttlefish) start() {
	c.t.Helper()
	started := must(launch(c.command()))(c.t)
	c.server = started
	c.t.Cleanup(func() { _ = started.end(syscall.SIGKILL) })
}

// stop kills the process group, and then removes all that a resume does not spare.
func (c *cuttlefish) stop() {
	check(c.t, syscall.Kill(-c.server.Process.Pid, syscall.SIGKILL))
	_ = c.server.Wait() // it was killed
	check(c.t, filepath.WalkDir(c.instance, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.Name() == "NVChip" && entry.IsDir():
			return fs.SkipDir
		case entry.Name() == "NVChip", entry.IsDir():
			return nil
		}
		return os.Remove(path)
	}))
}

func (c *cuttlefish) bootGuest() error {
	const event = "{\n\t\"event\" : 9,\n\t\"metadata\" : null\n}"
	_, err := c.events.Write(append(guesttest.Fields(uint64(len(event))), event...))
	return errors.Join(err, c.Bootloader(), c.Boot())
}

// refuses checks that secure_env does not start, and says why.
func (c *cuttlefish) refuses(cause string) {
	c.t.Helper()
	s, err := launch(c.command())
	if err == nil {
		_ = s.end(syscall.SIGKILL)
	}
	if err == nil || !strings.Contains(err.Error(), cause) {
		c.t.Errorf("want a refusal with %q, got %v", cause, err)
	}
}

func swteeAt(t *testing.T, state string, args ...string) []byte {
	t.Helper()
	return must(exec.Command(binary, append(args, "--state", state)...).Output())(t)
}

func TestTheLaunchersCommandLineStartsSecureEnv(t *testing.T) {
	t.Parallel()
	c := newCuttlefish(t)
	c.start()
	check(t, errors.Join(c.bootGuest(), c.SetUpLock(), c.Unlock()))

	key := must(guesttest.KeyMint(c.Ports, wire.GenerateProvisioningKeyRequest{}))(t)
	must(guesttest.KeyMint(c.Ports, wire.GenerateCSRV2Request{Keys: []wire.MACedKey{key.Public}, Challenge: []byte("c")}))(t)

	for _, action := range []string{"A\x02\x00\x00\x00\x2a\x00", "A\x02\x00\x00\x00\x32\x00"} {
		must(c.control.WriteString(action))(t)
		if response := must(io.ReadAll(io.LimitReader(c.control, 1)))(t); string(response) != "S" {
			t.Errorf("the action %q got %q", action, response)
		}
	}
	dialog := must(ipc.DialUnix(t.Context(), filepath.Join(c.instance, "internal", "confui_sign.sock")))(t)
	defer dialog.Close()
	must(dialog.Write([]byte("\x00\x02\x00\x00\x00\x00\x00\x00\x00hi")))(t)
	if reply := must(io.ReadAll(dialog))(t); len(reply) != 41 || reply[0] != 0 {
		t.Errorf("a confirmation got %x", reply)
	}

	var status device.Status
	check(t, json.Unmarshal(swteeAt(t, filepath.Join(c.instance, "swtee", "NVChip"), "status", "--json"), &status))
	if !status.Bare || status.Lab {
		t.Errorf("the device is %+v", status)
	}
	for _, app := range status.Apps {
		held, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", app.PID)) // only root may look
		for _, fd := range held {
			if target, _ := os.Readlink(fd); strings.Contains(target, "_fifo_vm") {
				t.Errorf("%s holds %s", app.Name, target)
			}
		}
	}

	// A device that is no lab is power-cycled too, and the launcher's going does not end it.
	check(t, errors.Join(c.bootGuest(), c.events.Close(), c.control.Close(), c.Unlock()))
}

func TestTheStateSurvivesAResumeAndDiesWithAPowerwash(t *testing.T) {
	t.Parallel()
	c := newCuttlefish(t)
	marker, state := filepath.Join(c.instance, "NVChip"), filepath.Join(c.instance, "swtee")
	c.start()
	check(t, errors.Join(c.bootGuest(), c.SetUpLock()))
	_, _, err := c.GuessWrong()
	check(t, err)
	c.stop()

	// Neither another secure_env's file nor lost state passes for a powerwash.
	ours := must(os.ReadFile(marker))(t)
	check(t, os.WriteFile(marker, make([]byte, 16384), 0o600))
	c.refuses("another secure_env's")
	check(t, errors.Join(os.WriteFile(marker, ours, 0o600), os.Rename(state, state+".away")))
	c.refuses("are gone")
	check(t, os.Rename(state+".away", state))

	c.start()
	check(t, c.bootGuest())
	if _, waiting := errors.AsType[*throttle.WaitError](c.Unlock()); !waiting {
		t.Error("after a resume, the wait is gone")
	}
	c.stop()

	check(t, os.Remove(marker))
	c.start()
	if err := c.bootGuest(); !errors.Is(err, wire.ErrInvalidKeyBlob) {
		t.Errorf("after a powerwash, the old key to /data gave %v", err)
	}
	c.Disk = guesttest.Disk{}
	check(t, errors.Join(c.bootGuest(), c.SetUpLock(), c.Unlock()))
}

func TestTheEnvironmentMakesTheGuestsTEEALab(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	state, settings := filepath.Join(dir, "state"), filepath.Join(dir, "swtee.toml")
	c := newCuttlefish(t, "SWTEE_STATE="+state, "SWTEE_LAB=1", "SWTEE_CLOCK=manual", "SWTEE_CONFIG="+settings)
	check(t, os.WriteFile(settings, []byte("[gatekeeper]\ntoken_key = \"shared-secret\"\n"), 0o600))
	c.refuses("ISharedSecret")
	check(t, os.WriteFile(settings, []byte("[gatekeeper]\npolicy = \"android-legacy\"\n"), 0o600))
	c.start()
	check(t, errors.Join(c.bootGuest(), c.SetUpLock()))
	if _, wait, err := c.GuessWrong(); wait.Seconds() != 30 || err != nil {
		t.Fatalf("the wait is %v, %v", wait, err)
	}

	control := device.Connect(state)
	defer control.Close()
	trace := must(control.Trace(t.Context()))(t)
	defer trace.Close()
	swteeAt(t, state, "lab", "reboot")
	swteeAt(t, state, "lab", "advance", "9y")
	check(t, c.Unlock())
	events, _, err := trace.Next(t.Context(), true)
	check(t, err)
	var calls []string
	for _, event := range events {
		if event.From == "guest" {
			calls = append(calls, event.Op)
		}
	}
	const want = "setBootInfo setHalInfo setHalVersion setAttestationIds getSharedSecretParameters computeSharedSecret " +
		"earlyBootEnded setAdditionalAttestationInfo verify begin finish"
	if got := strings.Join(calls, " "); got != want {
		t.Errorf("the trace has %s", got)
	}
	if entries := must(os.ReadDir(c.instance))(t); len(entries) != 2 { // the launcher's files, and the marker
		t.Errorf("the instance's directory has %v", entries)
	}
}
