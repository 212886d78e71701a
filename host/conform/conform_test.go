package conform_test

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/swtee/swtee/host/conform"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/host/swteetest"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/tee/throttle"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func labTarget(t *testing.T, policy throttle.Policy) conform.Target {
	boot := settings.DefaultBoot()
	boot.HALVersion = 500
	d := swteetest.New(t, swteetest.WithSettings(settings.Settings{Gatekeeper: &policy, Weaver: &policy, StrongBox: true, Boot: &boot}))
	return conform.Target{
		Gatekeeper: device.Socket(d.Dir, "gatekeeper"), Weaver: device.Socket(d.Dir, "weaver"), KeyMint: device.Socket(d.Dir, "keymint"),
		GatekeeperPolicy: &policy, WeaverPolicy: &policy, Lab: d.Control, ManualClock: true,
		StrongBox: device.Socket(d.Dir, "strongbox"), RPMB: nearlyWornOut(t), RPMBKey: rpmb.Key{1},
	}
}

// nearlyWornOut has no key yet, and a counter whose end is within reach.
func nearlyWornOut(t *testing.T) *rpmb.Device {
	file, err := new(disk.Memory).Create("rpmb.img")
	if err = errors.Join(err, rpmb.Format(file, 512)); err != nil {
		t.Fatal(err)
	}
	chip, err := rpmb.Open(file)
	if err = errors.Join(err, chip.AdvanceCounter(math.MaxUint32-100)); err != nil {
		t.Fatal(err)
	}
	return chip
}

func mustPass(t *testing.T, c conform.Case, policy throttle.Policy) {
	t.Run(c.Name, func(t *testing.T) {
		if strings.Contains(c.Name, "/rsa") || strings.HasPrefix(c.Name, "strongbox/algorithms/has") || c.Name == "strongbox/attestation/batch-chain-verifies" {
			testenv.Slow(t) // it makes RSA keys
		}
		t.Parallel()
		if result := c.Run(t.Context(), labTarget(t, policy)); result.Outcome != conform.Passed {
			t.Errorf("%s: %s", result.Outcome, result.Detail)
		}
	})
}

func TestOurDevicePassesEveryCase(t *testing.T) {
	for _, c := range conform.Cases() {
		mustPass(t, c, throttle.Android16())
	}
}

func TestLegacyPolicyPassesTheThrottleCases(t *testing.T) {
	for _, c := range conform.Cases() {
		if strings.Contains(c.Name, "/throttle/") {
			mustPass(t, c, throttle.AndroidLegacy())
		}
	}
}

func TestALabWithoutStorageControlSkipsThoseCases(t *testing.T) {
	target := labTarget(t, throttle.Android16())
	target.Lab = struct{ conform.Lab }{target.Lab}
	for _, c := range conform.Cases() {
		if strings.HasSuffix(c.Name, "before-comparing") {
			if result := c.Run(t.Context(), target); result.Outcome != conform.Skipped || result.Needs != conform.NeedsStorage {
				t.Errorf("got %+v", result)
			}
		}
	}
}

func TestAWindowPassesTheThrottleCases(t *testing.T) {
	for _, c := range conform.Cases() {
		if strings.Contains(c.Name, "/throttle/") {
			mustPass(t, c, throttle.Policy{Window: &throttle.Window{Threshold: 5, Span: 3 * time.Minute, Lockout: 5 * time.Minute}})
		}
	}
}

func TestAnEmptyTargetPassesNothing(t *testing.T) {
	for _, c := range conform.Cases() {
		if result := c.Run(t.Context(), conform.Target{}); result.Outcome != conform.Skipped {
			t.Errorf("%s: %s, want skipped", c.Name, result.Outcome)
		}
	}
}
