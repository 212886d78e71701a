package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/internal/tpmtest"
)

// A boardDevice is a board, and the state directory of a device on it.
type boardDevice struct {
	*tpmtest.Board
	t   *testing.T
	dir string
}

// newBoardDevice makes a device with a PIN on firmware 1.
func newBoardDevice(t *testing.T, flags ...string) boardDevice {
	t.Parallel()
	b := boardDevice{tpmtest.NewBoard(t), t, filepath.Join(t.TempDir(), "state")}
	b.Measure(1, 7)
	s := serve(t, b.dir, append([]string{"--tpm", b.Spec, "--pcrs", "7", "--blocks", "256"}, flags...)...)
	must(typeInto(b.dir, "1234", "lock", "set"))(t)
	check(t, s.end(syscall.SIGTERM))
	return b
}

func (b boardDevice) firmware(version byte) {
	b.CutPower()
	b.Measure(version, 7)
}

// run expects an exit status, and texts in the output. TPM in args stands for the board's.
func (b boardDevice) run(status int, args string, texts ...string) {
	b.t.Helper()
	wantExit(b.t, status, append(strings.Fields(strings.ReplaceAll(args, "TPM", b.Spec)), "--state", b.dir), texts...)
}

// boots returns the status of a device that has started, and has taken its PIN.
func (b boardDevice) boots(flags ...string) string {
	b.t.Helper()
	s := serve(b.t, b.dir, flags...)
	must(typeInto(b.dir, "1234", "lock", "unlock"))(b.t)
	status := must(typeInto(b.dir, "", "status"))(b.t)
	check(b.t, s.end(syscall.SIGTERM))
	return status
}

func (b boardDevice) recoveryKey() string {
	path := filepath.Join(b.Dir, "key")
	b.run(0, "tpm recovery-key --out "+path)
	return path
}

func (b boardDevice) backUp() boardDevice {
	backup := b
	backup.dir = filepath.Join(b.t.TempDir(), "state")
	check(b.t, exec.Command("cp", "-a", b.dir, backup.dir).Run())
	return backup
}

func TestOnlyABootThatSucceedsEndsTheOldValue(t *testing.T) {
	for _, expected := range []string{"7=" + tpmtest.Measured(2), "any"} {
		t.Run(expected[:1], func(t *testing.T) {
			b := newBoardDevice(t, "--anchor", "tpm")
			b.run(0, "tpm rebind --expect "+expected)
			before := must(os.ReadFile(filepath.Join(b.dir, "device.json")))(t)
			b.firmware(2)
			b.run(1, "serve --tpm "+b.Behind(tpmtest.Refusing(tpm2.TPMRCNVUnavailable, tpmtest.WritesNV, nil)), "NV_UNAVAILABLE")
			b.run(0, "tpm check --tpm TPM")
			b.firmware(1)
			b.boots()
			b.firmware(2)
			b.boots()
			b.firmware(3)
			b.run(1, "serve", "PCR 7 has changed")
			b.firmware(1)
			b.run(1, "serve", "PCR 7 has changed")
			check(t, os.WriteFile(filepath.Join(b.dir, "device.json"), before, 0o600))
			b.run(1, "serve", "device.json was rolled back")
		})
	}
}

func TestBothValuesAreKeptUntilACommit(t *testing.T) {
	b := newBoardDevice(t)
	b.run(0, "tpm rebind --expect any --keep-old", "any system that boots")
	b.run(0, "tpm check", "warn  update")
	if status := b.boots(); !strings.Contains(status, "--expect any is in force") {
		t.Errorf("the status has no warning:\n%s", status)
	}
	b.run(1, "tpm rebind --commit", "still on the values from before")
	b.firmware(2)
	if status := b.boots(); strings.Contains(status, "warning") {
		t.Errorf("the status still warns:\n%s", status)
	}
	b.run(0, "tpm info", tpmtest.Measured(1), "pcr 7 present", "pcr 7 expected")
	b.run(1, "tpm rebind --cancel", "on the update's values")
	b.firmware(3)
	b.run(1, "serve", "expected to become")
	b.firmware(1)
	b.boots()
	b.firmware(2)
	b.run(0, "tpm rebind --commit")
	b.run(0, "tpm rebind --commit", "no update was expected")
	b.boots()
	b.firmware(1)
	b.run(1, "serve", "PCR 7 has changed")
}

func TestNoExpectationIsForgottenOrIgnoredInSilence(t *testing.T) {
	b := newBoardDevice(t)
	expect := func(version byte) string { return "tpm rebind --expect 7=" + tpmtest.Measured(version) }
	b.run(0, expect(1), "have those values already")
	b.run(0, expect(2))
	b.run(0, expect(2))
	b.run(1, expect(3), "expects another update already")
	b.run(0, expect(3)+" --cancel")
	b.run(0, "tpm rebind", "no longer is")
	b.run(0, expect(3))
	b.run(0, "tpm rebind --cancel")
	b.run(2, "tpm rebind --keep-old", "goes with --expect")
	b.run(1, "tpm rebind --pcrs none --expect any", "bound to no PCR")
	b.firmware(3)
	b.run(1, "serve", "PCR 7 has changed")
}

func TestARefusalNamesWhatTheFirmwareMeasuredDifferently(t *testing.T) {
	b := newBoardDevice(t)
	b.run(0, "tpm rebind --expect any")
	on := tpmtest.Variable{Name: "SecureBoot", Value: "\x01"}
	log := b.BootUEFI(on, tpmtest.Variable{Name: "dbx", Value: "2024"})
	b.boots("--event-log", log)
	b.run(0, "tpm check --event-log "+log, "replaying it gives the values of PCRs 7")
	b.BootUEFI(on, tpmtest.Variable{Name: "dbx", Value: "2025"})
	b.run(1, "serve", "a change in Secure Boot's dbx (PCR 7)")
	b.run(1, "tpm check", "a change in Secure Boot's dbx (PCR 7)")

	// A log that does not explain the register is not believed.
	b.Measure(9, 7)
	b.run(1, "serve", "swtee: the TPM withholds")
	b.run(1, "tpm check --event-log "+log, "does not give the values of PCRs 7")
	b.run(1, "tpm check --event-log "+b.File("junk", "not a log at all"), "is not a binary event log")
}

func TestASecretThatIsNotEndedIsKept(t *testing.T) {
	b := newBoardDevice(t)
	file := b.recoveryKey()
	b.recoveryKey()
	b.run(0, "tpm recovery-key --test "+file, "opens this device")
	serve(t, b.dir)
	token := func() string { return must(typeInto(b.dir, "1234", "lock", "token", "--out", file))(t) }
	if first, second := token(), token(); !strings.Contains(first, "kept as") || strings.Contains(second, "kept as") {
		t.Errorf("the first token said %q, and the second %q", first, second)
	}
	b.run(0, "tpm recovery-key --test "+file+".1")
	b.run(1, "tpm recovery-key --test "+b.File("wrong", strings.Repeat("ABCD-", 8)), "not this device's")
	b.run(0, "key generate k")
	b.run(0, "key attest k --out "+file, "kept as")
	must(typeInto(b.dir, string(must(os.ReadFile(file+".2"))(t))+"5678\n", "lock", "recover"))(t)

	second := b
	second.dir = filepath.Join(t.TempDir(), "state")
	check(t, serve(t, second.dir, "--tpm", b.Spec).end(syscall.SIGTERM))
	second.run(0, "tpm recovery-key --out "+file+".1", "kept as")
	b.run(0, "tpm recovery-key --test "+file+".1.1")
}

func TestAnAnchorIsAddedAndDropped(t *testing.T) {
	b := newBoardDevice(t)
	b.run(1, "serve --anchor tpm", "swtee tpm rebind --anchor tpm")
	b.run(0, "tpm rebind --anchor tpm", "anchored at")
	b.run(0, "tpm rebind --anchor tpm", "anchored at")
	stale := b.backUp()
	b.boots()
	for _, args := range []string{"serve", "tpm rebind --anchor none", "tpm rebind --anchor tpm"} {
		stale.run(1, args, "rolled back")
	}
	b.run(0, "tpm rebind --anchor none")
	b.WantHandles("")
	if status := b.boots(); strings.Contains(status, "anchored") {
		t.Errorf("it still has its anchor:\n%s", status)
	}
	stale.run(1, "serve", "anchor is lost")
}

func TestTheRecoveryKeyBringsBackABackupOrDoesWithoutACounter(t *testing.T) {
	b := newBoardDevice(t, "--anchor", "tpm")
	recovery := "tpm rebind --recovery-key-file " + b.recoveryKey()
	backup := b.backUp()
	b.boots()
	backup.run(1, recovery, "rolled back", "--anchor tpm")
	backup.run(0, recovery+" --anchor tpm", "tpm2_nvundefine")
	backup.boots()

	spare := tpmtest.NewBoard(t)
	counterless := spare.Behind(tpmtest.Lacking(tpm2.TPMRCCommandCode, tpm2.TPMCCNVIncrement))
	backup.run(1, recovery+" --tpm "+counterless, "--anchor none")
	backup.run(0, recovery+" --anchor none --tpm "+counterless)
	backup.boots()
	spare.WantHandles("")
	if !testing.Short() {
		b.run(0, recovery+" --anchor none --tpm swtpm")
		b.boots()
	}
}

func TestAFirstStartThatFailsOnItsAnchorBlocksNoOther(t *testing.T) {
	t.Parallel()
	for _, lacking := range []tpm2.TPMCC{tpm2.TPMCCNVDefineSpace, tpm2.TPMCCNVIncrement, tpm2.TPMCCNVRead} {
		b := boardDevice{tpmtest.NewBoard(t), t, t.TempDir()}
		spec := b.Behind(tpmtest.Lacking(tpm2.TPMRCCommandCode, lacking))
		b.run(1, "serve --anchor tpm --tpm "+spec)
		for range 2 {
			check(t, serve(t, b.dir).end(syscall.SIGTERM))
		}
		if lacking != tpm2.TPMCCNVRead { // that counter was stepped, and the log names it
			b.WantHandles("")
		}
	}
}

func TestABootOutlastsMeasurementsOfOtherRegisters(t *testing.T) {
	b := newBoardDevice(t)
	var left atomic.Int32
	spec := b.Behind(tpmtest.Refusing(tpm2.TPMRCPCRChanged, func(command tpmtest.Message) bool {
		return tpmtest.OneOf(tpm2.TPMCCHMAC, tpm2.TPMCCUnseal)(command) && left.Add(-1) >= 0
	}, nil))
	for range 2 { // derived, and then sealed
		left.Store(40)
		b.boots("--tpm", spec)
		b.run(0, "tpm rebind")
	}
}
