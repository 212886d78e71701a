package main

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/cmd/swtee/internal/bringup"
	"github.com/swtee/swtee/cmd/swtee/internal/bringup/bringuptest"
	"github.com/swtee/swtee/internal/tpmtest"
	"github.com/swtee/swtee/tee/tpm"
)

// bootOnce boots the device in dir, and stops it.
func bootOnce(t *testing.T, dir string, flags ...string) {
	t.Helper()
	check(t, serve(t, dir, flags...).end(syscall.SIGTERM))
}

func wantNoBoot(t *testing.T, dir string, texts ...string) {
	t.Helper()
	wantExit(t, 1, []string{"serve", "--state", dir}, texts...)
}

type storedIdentity struct {
	Binding tpm.Binding
	Anchor  tpm.Counter
}

func identityIn(t *testing.T, dir string) (id storedIdentity) {
	check(t, json.Unmarshal(must(os.ReadFile(filepath.Join(dir, "device.json")))(t), &id))
	return id
}

func hmacOf(key []byte, text string) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(text))
	return mac.Sum(nil)
}

// reproduce follows docs/tpm.md, and checks that it gives the device's secret.
func reproduce(t *testing.T, b *tpmtest.Board, binding tpm.Binding, createFlags, hmacFlags string) []byte {
	t.Helper()
	b.File("label", "swtee root v1 standard "+binding.Salt)
	secret := must(hex.DecodeString(b.Tools(
		"createprimary -C o -g sha256 -G hmac -c key "+createFlags, "hmac -c key -g sha256 --hex label "+hmacFlags)))(t)
	b.Tools("flushcontext -t")
	if hex.EncodeToString(hmacOf(secret, "swtee key check v1")) != binding.KeyCheck {
		t.Fatal("tpm2-tools derived another secret")
	}
	return secret
}

func TestTrafficHoldsNoPasswordLabelOrSecret(t *testing.T) {
	t.Parallel()
	const password = "open-sesame"
	for _, quirk := range []tpmtest.Filter{tpmtest.Lacking(0), tpmtest.WithoutECC(), tpmtest.Lacking(tpm2.TPMRCCommandCode, tpm2.TPMCCHMAC)} {
		b, dir := tpmtest.NewBoard(t), t.TempDir()
		b.Tools("changeauth -c o " + password)
		file := b.File("password", password+"\r\n")
		var capture lockedBuffer
		spec := b.Behind(func(command tpmtest.Message, send func(tpmtest.Message) tpmtest.Message) tpmtest.Message {
			if command.Is(tpm2.TPMCCStartAuthSession) && command[10] != byte(tpm2.TPMHTTransient) {
				t.Error("a session is not salted, so a listener can work out its key")
			}
			response := quirk(command, send)
			_, _ = capture.Write(append(command, response...))
			return response
		})
		s := serve(t, dir, "--tpm", spec, "--anchor", "tpm", "--owner-password-file", file)
		check(t, s.end(syscall.SIGTERM))
		wantNoBoot(t, dir, "owner password: none was given", "--owner-password-file")
		wantExit(t, 1, []string{"serve", "--state", dir, "--owner-password-file", b.File("wrong", "x")}, "is wrong")
		wantExit(t, 1, []string{"reset", "--yes", "--discard", "--state", dir}, "owner password")
		wantExit(t, 0, []string{"reset", "--yes", "--state", dir, "--owner-password-file", file})
		b.WantHandles("")

		binding := identityIn(t, dir).Binding
		secret := reproduce(t, b, binding, "-a fixedtpm|fixedparent|sensitivedataorigin|userwithauth|noda|sign -P "+password, "")
		for _, private := range []string{password, "swtee root", binding.Salt[:16], string(secret[:8])} {
			if strings.Contains(capture.String(), private) {
				t.Errorf("the traffic holds %q", private)
			}
		}
		if strings.Contains(fmt.Sprint(snapshotOf(t, dir), &s.log), password) {
			t.Error("the password was stored or logged")
		}
	}
}

func TestTheOwnerPasswordIsAskedForOnce(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	b.Tools("changeauth -c o sesame")
	keyboard, terminal := newTerminal(t)
	must(keyboard.WriteString("sesame\nsesame\n"))(t)

	command := exec.Command(binary, "serve", "--lab", "--state", dir, "--tpm", b.Spec)
	command.Stdin = terminal
	s := must(launch(command))(t)
	defer func() { _ = s.end(syscall.SIGKILL) }()
	check(t, connect(t, dir).control.Reboot(t.Context()))
	if n := strings.Count(s.log.String(), "Enter the TPM's owner password"); n != 1 {
		t.Errorf("it asked %d times", n)
	}
	command = exec.Command(binary, "tpm", "check", "--state", dir, "--nv")
	command.Stdin = terminal
	if out, err := command.CombinedOutput(); err != nil {
		t.Errorf("%v:\n%s", err, out)
	}
}

func TestAChangedPCRStopsTheBootAndTheTPMEnforcesIt(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	measure := func(pcr string) { b.Tools("pcrextend " + pcr + ":sha256=" + strings.Repeat(pcr, 64)) }
	measure("7")
	bootOnce(t, dir, "--tpm", b.Spec, "--pcrs", "7,0,2")
	b.Tools("createpolicy --policy-pcr -l sha256:0,2,7 -L policy", "flushcontext -l")
	reproduce(t, b, identityIn(t, dir).Binding, "-a fixedtpm|fixedparent|sensitivedataorigin|noda|sign -L policy", "-p pcr:sha256:0,2,7")
	if _, err := b.Try("hmac -c key -g sha256 --hex label"); err == nil {
		t.Error("the key signs without its policy")
	}
	b.Tools("flushcontext -t", "flushcontext -l")

	measure("4")
	bootOnce(t, dir, "--pcrs", "0,2,7")
	measure("2")
	before := snapshotOf(t, dir)
	wantNoBoot(t, dir, "root secret: PCR 2 has changed from 0000")
	if !maps.Equal(before, snapshotOf(t, dir)) {
		t.Error("the state directory changed")
	}
	b.WantHandles("")
	b.CutPower()
	wantNoBoot(t, dir, "root secret: PCR 7 has changed")
	measure("7")
	bootOnce(t, dir)
}

func TestABaselineOutlivesARestartButNotAClear(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	file := filepath.Join(t.TempDir(), "baseline")
	bootOnce(t, dir, "--tpm", b.Spec, "--anchor", "tpm")
	b.Measure(1, 0)
	chip := snapshotOf(t, b.Dir)
	runCheck(t, b.Spec, "--baseline", file, "--pcrs", "0").Want(bringup.Pass, "pass baseline: recorded")
	if !maps.Equal(chip, snapshotOf(t, b.Dir)) {
		t.Error("the check changed the TPM")
	}
	b.CutPower()
	b.Measure(1, 0)
	runCheck(t, b.Spec, "--baseline", file).Want(bringup.Pass, "pass baseline: the key is the same")

	b.Tools("clear -c p")
	before, recorded := snapshotOf(t, dir), snapshotOf(t, filepath.Dir(file))
	runCheck(t, b.Spec, "--baseline", file).Want(bringup.Fail, "fail baseline: cleared")
	wantExit(t, 1, []string{"serve", "--state", dir, "--owner-password-file", b.File("password", "old")}, "cleared")
	if !maps.Equal(before, snapshotOf(t, dir)) || !maps.Equal(recorded, snapshotOf(t, filepath.Dir(file))) {
		t.Error("a file changed")
	}
}

func TestTenUncleanStopsCauseNoLockout(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	for range 10 {
		_ = serve(t, dir, "--tpm", b.Spec, "--anchor", "tpm", "--pcrs", "0").end(syscall.SIGKILL)
		b.CutPower()
	}
	runCheck(t, b.Spec).Want(bringup.Pass, "pass lockout: 0 of 3")
}

// A trap kills a server while the TPM has one of its commands. It passes over those
// that only ask or flush.
type trap struct {
	victim atomic.Pointer[os.Process]
	app    atomic.Pointer[os.Process] // optional, and killed first
	left   atomic.Int32               // commands until it springs
}

func (p *trap) filter(command tpmtest.Message, send func(tpmtest.Message) tpmtest.Message) tpmtest.Message {
	idle := tpmtest.OneOf(tpm2.TPMCCStartup, tpm2.TPMCCGetCapability, tpm2.TPMCCNVReadPublic, tpm2.TPMCCFlushContext)
	if !idle(command) && p.left.Add(-1) == 0 {
		for p.victim.Load() == nil {
			runtime.Gosched()
		}
		if app := p.app.Load(); app != nil {
			_ = app.Kill()
		}
		_ = p.victim.Load().Kill()
	}
	return send(command)
}

func TestSIGKILLAtAnyTPMCommandLeaksNothingAndRaisesNoAlarm(t *testing.T) {
	t.Parallel()
	b := tpmtest.NewBoard(t)
	var p trap
	flags := []string{"--tpm", b.Behind(p.filter), "--anchor", "tpm", "--bare", "--blocks", "256"}
	for at, sprung := int32(1), true; sprung; at++ {
		dir := t.TempDir()
		sprung = false
		for range 2 { // while it is made, and in an ordinary boot
			command := exec.Command(binary, append([]string{"serve", "--state", dir}, flags...)...)
			stdout := must(command.StdoutPipe())(t)
			p.victim.Store(nil)
			p.left.Store(at)
			check(t, command.Start())
			p.victim.Store(command.Process)
			_, _ = stdout.Read(make([]byte, 1))
			_, _ = command.Process.Kill(), command.Wait()
			sprung = p.left.Swap(0) <= 0 || sprung
			bootOnce(t, dir, flags...)
		}
		wantExit(t, 0, []string{"reset", "--yes", "--discard", "--state", dir})
	}
	b.WantHandles("")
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
func runCheck(t *testing.T, spec string, flags ...string) bringuptest.Report {
	t.Helper()
	command := exec.Command(binary, append([]string{"tpm", "check", "--json", "--state", t.TempDir(), "--tpm", spec}, flags...)...)
	out, err := command.Output()
	var report struct {
		Result bringup.Status
		Checks []bringup.Line
	}
	check(t, json.Unmarshal(out, &report))
	if (report.Result == bringup.Fail) != (command.ProcessState.ExitCode() == 1) {
		t.Errorf("the result is %s, and the exit %v", report.Result, err)
	}
	return bringuptest.Inspect(t, report.Result, report.Checks)
}
