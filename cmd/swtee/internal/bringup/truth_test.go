package bringup_test

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/cmd/swtee/internal/bringup"
	"github.com/swtee/swtee/internal/tpmtest"
)

func TestRegistersThatBindNothingAreAWarning(t *testing.T) {
	t.Parallel()
	b := tpmtest.NewBoard(t)
	b.Measure(1, 7, 16, 23)
	runCheck(t, b.Spec, bringup.Options{Device: boundTo(t, "2,7,16,17,23")}).Want(bringup.Warn,
		"warn pcrs: nothing: PCR 2 is all zeros, any program can reset PCR 16, PCR 17 is all ones, any program can reset PCR 23")
}

func TestABaselineProvesThatACounterSurvivesAPowerCut(t *testing.T) {
	t.Parallel()
	b := tpmtest.NewBoard(t)
	options := bringup.Options{NV: true, Baseline: filepath.Join(t.TempDir(), "baseline")}
	runCheck(t, b.Spec, options).Want(bringup.Pass, "pass unlock cost: and 2 NV writes", "pass power cut: cut the power")
	b.Tools("shutdown --clear")
	b.CutPower()
	runCheck(t, b.Spec, options).Want(bringup.Warn, "warn power cut: no power cut")
	b.CutPower()
	runCheck(t, b.Spec, options).Want(bringup.Pass, "pass power cut: kept its value")
	b.WantHandles("")
}

func TestACounterThatAPowerCutLosesFailsTheCheck(t *testing.T) {
	t.Parallel()
	b := tpmtest.NewBoard(t)
	options := bringup.Options{NV: true, Baseline: filepath.Join(t.TempDir(), "baseline")}
	before := b.SaveNV()
	runCheck(t, b.Spec, options).Want(bringup.Pass)
	before()
	runCheck(t, b.Spec, options).Want(bringup.Fail, "fail power cut: is gone")
}

func TestATPMInFailureModeIsNamed(t *testing.T) {
	t.Parallel()
	for _, answered := range [][]tpm2.TPMCC{
		{tpm2.TPMCCGetCapability, tpm2.TPMCCGetTestResult},
		{tpm2.TPMCCGetCapability, tpm2.TPMCCGetTestResult, tpm2.TPMCCStartup},
	} {
		b := tpmtest.NewBoard(t)
		failed := tpmtest.Refusing(tpm2.TPMRCFailure, func(command tpmtest.Message) bool { return !tpmtest.OneOf(answered...)(command) }, nil)
		runCheck(t, b.Behind(failed), bringup.Options{}).Want(bringup.Fail, "fail connect: is in failure mode", "fail connect: IBM")
	}
}

func TestNVThatIsUnavailableIsNamed(t *testing.T) {
	t.Parallel()
	b := tpmtest.NewBoard(t)
	spec := b.Behind(tpmtest.Refusing(tpm2.TPMRCNVUnavailable, tpmtest.WritesNV, nil))
	runCheck(t, spec, bringup.Options{NV: true}).Want(bringup.Fail, "fail nv counter: cannot reach its NV memory")
}

func TestAChipThatRestsAfterEachWriteIsWaitedFor(t *testing.T) {
	t.Parallel()
	b := tpmtest.NewBoard(t)
	const longerThanAnyBackoff = 2200 * time.Millisecond
	// On a busy machine the step may be slow enough for a warning.
	if report := runCheck(t, b.Behind(tpmtest.Resting(longerThanAnyBackoff)), bringup.Options{NV: true}); report.Result == bringup.Fail {
		t.Errorf("%+v", report.Checks)
	}
}
