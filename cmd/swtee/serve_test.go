package main

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	keymint "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/conform"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

type clients struct {
	control    *device.Client
	gatekeeper *hal.Gatekeeper
	weaver     *hal.Weaver
	keyMint    *hal.KeyMint
}

func connect(t testing.TB, dir string) clients {
	c := clients{
		device.Connect(dir), hal.NewGatekeeper(device.Socket(dir, "gatekeeper")),
		hal.NewWeaver(device.Socket(dir, "weaver")), hal.NewKeyMint(device.Socket(dir, "keymint")),
	}
	t.Cleanup(func() { _ = errors.Join(c.control.Close(), c.gatekeeper.Close(), c.weaver.Close(), c.keyMint.Close()) })
	return c
}

// must returns a function that fails the test on err, and otherwise gives value.
func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	must(0, err)(t)
}

// eventually waits for something that another process does in its own time.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never saw that %s", what)
		}
	}
}

func TestTheSuitePassesThroughSocketsOnSwtpm(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "swtpm")
	dir, policy := t.TempDir(), throttle.Android16()
	config := filepath.Join(t.TempDir(), "swtee.toml")
	check(t, os.WriteFile(config, []byte("[strongbox]\n"), 0o600))
	serve(t, dir, "--tpm", "swtpm", "--lab", "--clock", "manual", "--config", config)
	target := conform.Target{
		Gatekeeper: device.Socket(dir, "gatekeeper"), Weaver: device.Socket(dir, "weaver"), KeyMint: device.Socket(dir, "keymint"),
		GatekeeperPolicy: &policy, WeaverPolicy: &policy, Lab: connect(t, dir).control, ManualClock: true,
		StrongBox: device.Socket(dir, "strongbox"),
	}
	for _, c := range conform.Cases() {
		if strings.HasPrefix(c.Name, "rpmb/") { // a device's own chip is on no socket
			continue
		}
		if result := c.Run(t.Context(), target); result.Outcome != conform.Passed && result.Needs != conform.NeedsKeyMint5 {
			t.Errorf("%s %s: %s", c.Name, result.Outcome, result.Detail)
		}
	}
}

func boundKey(t testing.TB, c clients, sid authtoken.SID) (sign func(authtoken.Token) ([]byte, error)) {
	digest := keymint.TagDigest.Of(keymint.DigestSHA256)
	key := must(c.keyMint.GenerateKey(t.Context(), keymint.Params{
		keymint.TagAlgorithm.Of(keymint.AlgorithmHMAC), keymint.TagKeySize.Of(256), keymint.TagPurpose.Of(keymint.PurposeSign),
		digest, keymint.TagMinMACLength.Of(256),
		keymint.TagUserSecureID.Of(sid), keymint.TagUserAuthType.Of(authtoken.Password), keymint.TagAuthTimeout.Of(3600),
	}, nil))(t)
	return func(token authtoken.Token) ([]byte, error) {
		op, err := c.keyMint.Begin(t.Context(), keymint.PurposeSign, key.Blob, keymint.Params{digest, keymint.TagMACLength.Of(256)}, token)
		if err != nil {
			return nil, err
		}
		return op.Finish(t.Context(), []byte("message"), nil, authtoken.Token{})
	}
}

func alive(pid int) bool {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return err == nil && !bytes.Contains(stat, []byte(") Z "))
}

func TestAllButTokensSurviveSIGKILL(t *testing.T) {
	t.Parallel()
	ctx, dir := t.Context(), t.TempDir()
	s, c := serve(t, dir, "--lab", "--clock", "manual"), connect(t, dir)
	pin, key, value := []byte("1234"), []byte("sixteen byte key"), []byte("sixteen byte val")
	user := must(c.gatekeeper.Enroll(ctx, 0, pin))(t)
	sign, token := boundKey(t, c, user.SID), must(c.gatekeeper.Verify(ctx, 0, 0, user.Handle, pin))(t)
	mac := must(sign(token))(t)
	check(t, c.weaver.Write(ctx, 63, key, value))
	for range 3 {
		_, _ = c.gatekeeper.Verify(ctx, 0, 0, user.Handle, []byte("0000"))
		_, _ = c.weaver.Read(ctx, 63, value)
	}
	apps := must(c.control.Status(ctx))(t).Apps

	check(t, s.Process.Kill())
	serve(t, dir, "--clock", "manual") // at once, with no clean-up
	for _, app := range apps {
		eventually(t, app.Name+" is gone", func() bool { return !alive(app.PID) })
	}

	if g, w := must(c.gatekeeper.Throttle(ctx, 0))(t), must(c.weaver.Throttle(ctx, 63))(t); g.Failures != 3 || w.Failures != 3 {
		t.Errorf("the counts are %d and %d, want 3", g.Failures, w.Failures)
	}
	if _, err := sign(token); !errors.Is(err, keymint.ErrKeyUserNotAuthenticated) {
		t.Errorf("the old token: %v", err)
	}
	if !bytes.Equal(must(sign(must(c.gatekeeper.Verify(ctx, 0, 0, user.Handle, pin))(t)))(t), mac) {
		t.Error("the key changed")
	}
	if !bytes.Equal(must(c.weaver.Read(ctx, 63, key))(t), value) {
		t.Error("the slot changed")
	}
}

func TestAHandleIsUselessOnAnotherDevice(t *testing.T) {
	t.Parallel()
	pin := []byte("1234")
	var devices [2]clients
	var users [2]hal.Enrollment
	for i := range devices {
		dir := t.TempDir()
		serve(t, dir)
		devices[i] = connect(t, dir)
		users[i] = must(devices[i].gatekeeper.Enroll(t.Context(), 0, pin))(t)
	}
	if _, err := devices[1].gatekeeper.Verify(t.Context(), 0, 0, users[0].Handle, pin); err == nil {
		t.Error("it verified")
	}
}

func TestAHundredClientsGetFiveGuesses(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	serve(t, dir)
	c := connect(t, dir)
	user := must(c.gatekeeper.Enroll(t.Context(), 0, []byte("1234")))(t)
	before := must(c.control.Status(t.Context()))(t).Storage.WriteCounter
	var guessers sync.WaitGroup
	for i := range 100 {
		own := connect(t, dir).gatekeeper
		guessers.Go(func() { _, _ = own.Verify(t.Context(), 0, 0, user.Handle, fmt.Append(nil, "guess ", i)) })
	}
	guessers.Wait()
	writes := must(c.control.Status(t.Context()))(t).Storage.WriteCounter - before
	if state := must(c.gatekeeper.Throttle(t.Context(), 0))(t); state.Failures != 5 || writes != 5 {
		t.Errorf("%d guesses were counted in %d RPMB writes, want 5 in 5", state.Failures, writes)
	}
}

func TestEachAppIsANamedProcess(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), strings.Repeat("long, = name ", 12))
	s := serve(t, dir)
	listing := must(exec.Command(testenv.Need(t, "ps"), "-o", "comm=,args=", "--ppid", fmt.Sprint(s.Process.Pid)).Output())(t)
	apps := must(connect(t, dir).control.Status(t.Context()))(t).Apps
	for _, app := range apps {
		if bytes.Count(listing, []byte(app.Name)) != 2 {
			t.Errorf("ps does not show %s by name:\n%s", app.Name, listing)
		}
	}
	if bytes.Count(listing, []byte("\n")) != len(apps) {
		t.Errorf("the TPM was not released:\n%s", listing)
	}
	if mode := must(os.Stat(dir))(t).Mode().Perm(); mode != 0o700 {
		t.Errorf("the state directory has mode %o", mode)
	}
	if err := s.end(syscall.SIGTERM); err != nil {
		t.Errorf("after SIGTERM: %v", err)
	}
}

func TestTheDemoRunsWithoutCgo(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "swtpm")
	pure := filepath.Join(t.TempDir(), "swtee")
	check(t, goBuild(".", pure, "CGO_ENABLED=0"))
	if out, err := exec.Command(pure, "demo").CombinedOutput(); err != nil || !bytes.Contains(out, []byte("TPM swtpm")) {
		t.Errorf("%v:\n%s", err, out)
	}
}

func TestADeviceRemembersAnOutsideTPMAndRefusesAnother(t *testing.T) {
	t.Parallel()
	dir, socket := t.TempDir(), filepath.Join(t.TempDir(), "s")
	runTPM := func() (stop func()) {
		swtpm := exec.Command(testenv.Need(t, "swtpm"), "socket", "--tpm2", "--tpmstate", "dir="+t.TempDir(),
			"--server", "type=unixio,path="+socket, "--flags", "not-need-init,startup-clear")
		check(t, swtpm.Start())
		stop = func() { _, _, _ = swtpm.Process.Kill(), swtpm.Wait(), os.Remove(socket) }
		t.Cleanup(stop)
		eventually(t, "swtpm listens", func() bool { _, err := os.Stat(socket); return err == nil })
		return stop
	}
	stop := runTPM()
	check(t, serve(t, dir, "--tpm", "unix:"+socket).end(syscall.SIGTERM))
	check(t, serve(t, dir).end(syscall.SIGTERM))
	stop()
	runTPM()
	before := snapshotOf(t, dir)
	out, err := exec.Command(binary, "serve", "--state", dir).CombinedOutput()
	if err == nil || !bytes.Contains(out, []byte("cleared")) || !bytes.Contains(out, []byte("\nhint: ")) {
		t.Errorf("%v:\n%s", err, out)
	}
	if !maps.Equal(before, snapshotOf(t, dir)) {
		t.Error("the state directory changed")
	}
}

// snapshotOf returns the content of every regular file under dir.
func snapshotOf(t testing.TB, dir string) map[string]string {
	files := map[string]string{}
	check(t, filepath.WalkDir(dir, func(path string, entry os.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			files[strings.TrimPrefix(path, dir+"/")] = string(must(os.ReadFile(path))(t))
		}
		return err
	}))
	return files
}
