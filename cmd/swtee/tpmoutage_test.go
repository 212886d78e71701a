package main

import (
	"bytes"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/internal/tpmtest"
)

func TestALyingRelayCannotHideARollback(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	var lastRead atomic.Pointer[tpmtest.Message]
	honest := b.Behind(func(command tpmtest.Message, send func(tpmtest.Message) tpmtest.Message) tpmtest.Message {
		response := send(command)
		if command.Is(tpm2.TPMCCNVRead) {
			lastRead.Store(&response)
		}
		return response
	})
	s, c := serve(t, dir, "--tpm", honest, "--anchor", "tpm"), connect(t, dir)
	user := must(c.gatekeeper.Enroll(t.Context(), 0, []byte("1234")))(t)
	old, oldRead := saveState(t, dir), *lastRead.Load()
	for range 5 {
		_, _ = c.gatekeeper.Verify(t.Context(), 0, 0, user.Handle, []byte("0000"))
	}
	check(t, s.end(syscall.SIGTERM))

	const valueAt, valueEnd = 16, 24 // after the header and two sizes
	for name, lie := range map[string]func(truth tpmtest.Message) tpmtest.Message{
		"an old answer": func(tpmtest.Message) tpmtest.Message { return oldRead },
		"an old value": func(truth tpmtest.Message) tpmtest.Message {
			return slices.Concat(truth[:valueAt], oldRead[valueAt:valueEnd], truth[valueEnd:])
		},
		"an old value, as if for a password": func(truth tpmtest.Message) tpmtest.Message {
			answer := slices.Concat(truth[:valueAt], oldRead[valueAt:valueEnd], []byte{0, 0, 1, 0, 0})
			answer[5] = byte(len(answer))
			return answer
		},
	} {
		t.Log("the relay gives", name)
		old()
		liar := b.Behind(func(command tpmtest.Message, send func(tpmtest.Message) tpmtest.Message) tpmtest.Message {
			if command.Is(tpm2.TPMCCNVRead) {
				return lie(send(command))
			}
			return send(command)
		})
		wantExit(t, 1, []string{"serve", "--state", dir, "--tpm", liar}, "not authentic")
	}
}

func TestAnOutageOfTheAnchorSpendsNoGuess(t *testing.T) {
	t.Parallel()
	stepping, all := tpmtest.OneOf(tpm2.TPMCCNVIncrement), func(tpmtest.Message) bool { return true }
	for name, tc := range map[string]struct {
		outage tpmtest.Filter
		cause  string
	}{
		"the TPM is gone": {func(tpmtest.Message, func(tpmtest.Message) tpmtest.Message) tpmtest.Message { return nil }, "TPM"},
		"failure mode":    {tpmtest.Refusing(tpm2.TPMRCFailure, all, nil), "TPM_RC_FAILURE"},
		"only steps fail": {tpmtest.Refusing(tpm2.TPMRCNVUnavailable, stepping, nil), "NV_UNAVAILABLE"},
		"a step's answer is lost": {func(command tpmtest.Message, send func(tpmtest.Message) tpmtest.Message) tpmtest.Message {
			if response := send(command); !stepping(command) {
				return response
			}
			return nil
		}, "TPM"},
	} {
		t.Run(name, func(t *testing.T) {
			b, dir, ctx, pin := tpmtest.NewBoard(t), t.TempDir(), t.Context(), []byte("1234")
			var down atomic.Bool
			serve(t, dir, "--tpm", b.Behind(tpmtest.Switched(&down, tc.outage)), "--anchor", "tpm")
			c := connect(t, dir)
			user := must(c.gatekeeper.Enroll(ctx, 10, pin))(t)
			_, _ = c.gatekeeper.Verify(ctx, 10, 0, user.Handle, []byte("0000"))
			must(typeInto(dir, "1234", "lock", "set"))(t)

			down.Store(true)
			for range 2 {
				if _, err := c.gatekeeper.Verify(ctx, 10, 0, user.Handle, pin); err == nil {
					t.Error("a guess was compared without the anchor")
				}
				if out, err := typeInto(dir, "1234", "lock", "unlock"); err == nil || !strings.Contains(out, tc.cause) {
					t.Errorf("the lock screen said %q, %v", out, err)
				}
			}
			down.Store(false)
			if n := must(c.gatekeeper.Throttle(ctx, 10))(t).Failures; n != 1 {
				t.Errorf("%d failures after the outage, and 1 before it", n)
			}
			if out := must(typeInto(dir, "", "lock", "status", "--json"))(t); !strings.Contains(out, `"failures": 0`) {
				t.Errorf("the lock screen counted the outage: %s", out)
			}
			must(typeInto(dir, "1234", "lock", "unlock"))(t)
			if left := b.Tools("getcap handles-loaded-session"); left != "" {
				t.Errorf("the outage left sessions in the TPM: %s", left)
			}
		})
	}
}

func TestAStaleBackupCannotHarmTheLiveDevice(t *testing.T) {
	t.Parallel()
	b, live, backup := tpmtest.NewBoard(t), t.TempDir(), t.TempDir()
	bootOnce(t, live, "--tpm", b.Spec, "--anchor", "tpm")
	check(t, exec.Command("cp", "-a", live+"/.", backup).Run())
	restore := saveState(t, backup)
	bootOnce(t, live)
	index := b.Handles()

	for _, args := range [][]string{{"serve"}, {"tpm", "rebind"}, {"reset", "--yes"}, {"reset", "--yes", "--discard"}} {
		restore()
		out, err := typeInto(backup, "", args...)
		if (err == nil) != (args[0] == "reset") || strings.Contains(out, "swtee reset") || strings.Contains(out, "nvundefine") {
			t.Errorf("%s on the backup: %v\n%s", args, err, out)
		}
		b.WantHandles(index)
	}
	bootOnce(t, live)
	if n := identityIn(t, live).Anchor.Index; n < 0x01900000 || n > 0x01BFFFFF {
		t.Errorf("the index is %#x", n)
	}
}

func TestASwitchedOffHierarchyIsNotTakenForALostAnchor(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	serve(t, dir, "--tpm", b.Spec, "--anchor", "tpm")
	c := connect(t, dir)
	b.Tools("hierarchycontrol -C p shEnable clear")
	if fault := must(c.control.Status(t.Context()))(t).Storage.Fault; !strings.Contains(fault, "HIERARCHY") {
		t.Errorf("the fault is %q", fault)
	}
	b.CutPower() // which also ends the key that hwkey had the TPM save
	must(c.gatekeeper.Enroll(t.Context(), 0, []byte("1234")))(t)
}

func TestTheGuardOutwaitsASlowCommand(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	reached, finish := make(chan bool, 1), make(chan bool)
	spec := b.Behind(func(command tpmtest.Message, send func(tpmtest.Message) tpmtest.Message) tpmtest.Message {
		if command.Is(tpm2.TPMCCCreatePrimary) {
			reached <- true
			<-finish
		}
		return send(command)
	})
	var log bytes.Buffer
	command := exec.Command(binary, "serve", "--state", dir, "--tpm", spec)
	command.Stderr = &log
	check(t, command.Start())
	<-reached
	check(t, command.Process.Signal(syscall.SIGTERM))
	if err := command.Wait(); err != nil { // and the guard stays behind
		t.Errorf("%v\n%s", err, &log)
	}
	time.Sleep(time.Second) // the command takes longer still
	close(finish)
	b.WantHandles("")
}

func TestAnOutageThatBeginsDuringAnUnlockSpendsNoGuess(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	var down atomic.Bool
	outage := tpmtest.Refusing(tpm2.TPMRCNVUnavailable, tpmtest.WritesNV, nil)
	s := serve(t, dir, "--tpm", b.Behind(tpmtest.Switched(&down, outage)), "--anchor", "tpm")
	must(typeInto(dir, "1234", "lock", "set"))(t)
	_, _ = typeInto(dir, "0000", "lock", "unlock")
	down.Store(true)
	if out, _ := typeInto(dir, "1234", "lock", "unlock"); !strings.Contains(out, "no guess is checked or counted") {
		t.Errorf("the lock screen said %q", out)
	}
	_ = s.end(syscall.SIGKILL)
	down.Store(false)
	serve(t, dir)
	if out := must(typeInto(dir, "", "lock", "status", "--json"))(t); !strings.Contains(out, `"failures": 1`) {
		t.Errorf("after one wrong guess and the outage: %s", out)
	}
}
