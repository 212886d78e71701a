package conform_test

import (
	"strings"
	"testing"

	"github.com/swtee/swtee/host/conform"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/host/swteetest"
	"github.com/swtee/swtee/internal/testenv"
)

// The cases that run last need tokens, so they fail if an
// earlier case leaves Gatekeeper and KeyMint with different keys.
func TestKeyMintCasesShareADeviceWhoseGatekeeperAgreesTheSecret(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	boot := settings.DefaultBoot()
	boot.HALVersion = 500
	d := swteetest.New(t, swteetest.WithSettings(settings.Settings{SharedSecret: true, Boot: &boot}))
	target := conform.Target{Gatekeeper: device.Socket(d.Dir, "gatekeeper"), KeyMint: device.Socket(d.Dir, "keymint"), Lab: d.Control, ManualClock: true}
	for _, prefix := range []string{"keymint/", "keymint/shared-secret/", "keymint/auth/"} {
		for _, c := range conform.Cases() {
			if !strings.HasPrefix(c.Name, prefix) || strings.HasSuffix(c.Name, "/rsa-sizes") {
				continue
			}
			if result := c.Run(t.Context(), target); result.Outcome != conform.Passed {
				t.Errorf("%s %s: %s", c.Name, result.Outcome, result.Detail)
			}
		}
	}
}
