package conformrun

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/swteetest"
)

func TestABareDeviceIsBootedForItsCases(t *testing.T) {
	d := swteetest.New(t, swteetest.Bare())
	target, err := DeviceTarget(t.Context(), d.Dir, false)
	if err != nil {
		t.Fatal(err)
	}
	if err := target.Lab.Reboot(t.Context()); err != nil {
		t.Fatal(err)
	}
	if _, err := d.KeyMint.GenerateTimeStamp(t.Context(), 0); err != nil {
		t.Errorf("KeyMint was not booted: %v", err)
	}
	cases, err := Select("^weaver/")
	if err != nil {
		t.Fatal(err)
	}
	report, err := Run(t.Context(), cases, target, func(Entry) {})
	if err != nil || report.Err() != nil || report.Passed != len(cases) {
		t.Errorf("got %+v, %v", report, err)
	}
}

func TestAnOutsideTargetNeedsConsentAndMustAnswer(t *testing.T) {
	outside := Outside{Weaver: "unix:" + filepath.Join(t.TempDir(), "absent")}
	if _, err := outside.Target(t.Context(), false); !usage.Is(err) {
		t.Errorf("without consent: %v", err)
	}
	if _, err := outside.Target(t.Context(), true); err == nil || usage.Is(err) {
		t.Errorf("with consent: %v", err)
	}
}

func TestAShortRPMBKeyAndABadFilterAreMistakes(t *testing.T) {
	if _, err := (Outside{RPMBKeyFile: os.DevNull}).RPMBKey(); !usage.Is(err) {
		t.Errorf("an empty key: %v", err)
	}
	for _, filter := range []string{"(", "no such case"} {
		if _, err := Select(filter); !usage.Is(err) {
			t.Errorf("%q: %v", filter, err)
		}
	}
}
