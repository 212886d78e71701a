package bringup_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/swtee/swtee/cmd/swtee/internal/bringup"
	"github.com/swtee/swtee/cmd/swtee/internal/bringup/bringuptest"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/tee/tpm"
)

func TestMain(m *testing.M) {
	device.RunApp()
	m.Run()
}

func boundTo(t *testing.T, list string) device.Config {
	pcrs, err := tpm.ParsePCRs(list)
	if err != nil {
		t.Fatal(err)
	}
	return device.Config{PCRs: pcrs}
}

// runCheck checks a TPM, and holds the report to what every one promises.
func runCheck(t *testing.T, spec string, options bringup.Options) bringuptest.Report {
	t.Helper()
	named, err := tpm.ParseSpec(spec)
	if err != nil {
		t.Fatal(err)
	}
	chip, err := bringup.Find(t.TempDir(), device.Config{TPM: named})
	if err != nil {
		t.Fatal(err)
	}
	defer chip.Close()
	report, err := bringup.Check(t.Context(), chip, options)
	if err != nil {
		t.Fatal(err)
	}
	if (report.Result == bringup.Fail) != (report.Err() != nil) {
		t.Errorf("the result is %s, and the error %v", report.Result, report.Err())
	}
	return bringuptest.Inspect(t, report.Result, report.Checks)
}

func TestATPMThatIsNotThereFailsTheFirstStepAlone(t *testing.T) {
	var shown []bringup.Line
	options := bringup.Options{Progress: func(line bringup.Line) { shown = append(shown, line) }}
	runCheck(t, "unix:"+filepath.Join(t.TempDir(), "absent"), options).Want(bringup.Fail, "fail connect")
	if len(shown) != 1 {
		t.Errorf("it showed %+v", shown)
	}
}

func TestJUnitCountsAWarningAsAPass(t *testing.T) {
	report := bringup.Report{Checks: []bringup.Line{{Status: bringup.Pass}, {Status: bringup.Warn}, {Status: bringup.Fail}}}
	var xml strings.Builder
	if err := report.WriteJUnit(&xml); err != nil || !strings.Contains(xml.String(), `failures="1"`) {
		t.Errorf("%v:\n%s", err, &xml)
	}
}
