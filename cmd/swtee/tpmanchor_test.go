package main

import (
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/internal/tpmtest"
)

// saveState returns a function that puts back dir as it is now.
func saveState(t *testing.T, dir string) (putBack func()) {
	files := snapshotOf(t, dir)
	return func() {
		check(t, os.RemoveAll(dir))
		for name, content := range files {
			path := filepath.Join(dir, name)
			check(t, os.MkdirAll(filepath.Dir(path), 0o700))
			check(t, os.WriteFile(path, []byte(content), 0o600))
		}
	}
}

func TestAnOldCopyIsRefusedUntilReset(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	s, c := serve(t, dir, "--tpm", b.Spec, "--anchor", "tpm"), connect(t, dir)
	user := must(c.gatekeeper.Enroll(t.Context(), 0, []byte("1234")))(t)
	old := saveState(t, dir)
	_, _ = c.gatekeeper.Verify(t.Context(), 0, 0, user.Handle, []byte("0000"))
	if b.Handles() == "" { // which would hang if the TPM were still held
		t.Error("there is no index")
	}
	check(t, s.end(syscall.SIGTERM))
	newest := saveState(t, dir)

	old()
	wantNoBoot(t, dir, "rolled back", "newest copy")
	newest()
	bootOnce(t, dir)
	newest = saveState(t, dir)
	wantExit(t, 0, []string{"reset", "--yes", "--state", dir})
	b.WantHandles("")
	bootOnce(t, dir, "--anchor", "tpm")
	newest()
	wantNoBoot(t, dir, "is gone from the TPM")
}

func TestAnImageSavedBeforeItsStepReturnsNoGuess(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	var blocked atomic.Bool
	spec := b.Behind(tpmtest.Refusing(tpm2.TPMRCFailure, func(command tpmtest.Message) bool {
		return blocked.Load() && command.Is(tpm2.TPMCCNVIncrement)
	}, nil))
	s, c := serve(t, dir, "--tpm", spec, "--anchor", "tpm"), connect(t, dir)
	user := must(c.gatekeeper.Enroll(t.Context(), 0, []byte("1234")))(t)
	level := saveState(t, dir)
	blocked.Store(true)
	if _, err := c.gatekeeper.Verify(t.Context(), 0, 0, user.Handle, []byte("1234")); err == nil {
		t.Fatal("a guess was compared before the counter's step")
	}
	_ = s.end(syscall.SIGKILL)
	ahead := saveState(t, dir)
	blocked.Store(false)

	level()
	s = serve(t, dir)
	_, _ = c.gatekeeper.Verify(t.Context(), 0, 0, user.Handle, []byte("0000"))
	_ = s.end(syscall.SIGKILL)
	ahead()
	wantNoBoot(t, dir, "rolled back")
}

func TestSIGKILLDuringAGuessRaisesNoAlarm(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	var p trap
	s, c := serve(t, dir, "--tpm", b.Behind(p.filter), "--anchor", "tpm"), connect(t, dir)
	const commandsInARead, commandsInAStep = 3, 4 // the count is written between the two
	for at := range int32(commandsInARead + commandsInAStep) {
		user := must(c.gatekeeper.Enroll(t.Context(), 0, []byte("1234")))(t)
		p.victim.Store(s.Process)
		// If storage outlived the server for a moment, it might see the step fail, and
		// rightly take back the count of a guess that nobody will compare.
		p.app.Store(must(os.FindProcess(pidOf(t, dir, "storage")))(t))
		p.left.Store(at + 1)
		_, _ = c.gatekeeper.Verify(t.Context(), 0, 0, user.Handle, []byte("0000"))
		if p.left.Load() > 0 {
			t.Fatalf("a guess has no TPM command %d", at+1)
		}
		_ = s.Wait()
		s, c = serve(t, dir), connect(t, dir)
		n := must(c.gatekeeper.Throttle(t.Context(), 0))(t).Failures
		if counted := at >= commandsInARead; n > 1 || (n == 1) != counted {
			t.Errorf("killed at command %d: %d failures", at+1, n)
		}
	}
}

func TestAnIndexThatIsNotOursIsNeitherTrustedNorFreed(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	bootOnce(t, dir, "--tpm", b.Spec, "--anchor", "tpm")
	index, saved := fmt.Sprintf("%#x", identityIn(t, dir).Anchor.Index), saveState(t, dir)
	if _, err := b.Try("nvincrement " + index); err == nil {
		t.Error("anyone can step the counter")
	}
	for _, kind := range []string{"", "|nt=counter"} {
		b.Tools("nvundefine "+index, "nvdefine "+index+" -s 8 -a authread|authwrite|ownerread|no_da"+kind)
		theirs := b.Handles()
		saved()
		wantNoBoot(t, dir, "something other than this device's counter")
		wantExit(t, 0, []string{"reset", "--yes", "--state", dir})
		saved()
		wantExit(t, 0, []string{"reset", "--yes", "--discard", "--state", dir})
		b.WantHandles(theirs)
	}
}

func TestDiscardNamesAnIndexThatItCannotReach(t *testing.T) {
	t.Parallel()
	b, dir, plain := tpmtest.NewBoard(t), t.TempDir(), t.TempDir()
	bootOnce(t, plain, "--tpm", b.Spec)
	wantExit(t, 1, []string{"serve", "--state", plain, "--anchor", "tpm"}, "has no rollback anchor")

	bootOnce(t, dir, "--tpm", b.Spec, "--anchor", "tpm")
	b.Kill()
	wantExit(t, 0, []string{"reset", "--yes", "--discard", "--state", dir}, fmt.Sprintf("tpm2_nvundefine %#x", identityIn(t, dir).Anchor.Index))
}
