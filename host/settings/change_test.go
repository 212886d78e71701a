package settings

import (
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func TestAChangeKeepsAllThatItDoesNotName(t *testing.T) {
	const file = `
		[gatekeeper]
		token_key = "shared-secret"
		[lock]
		primary = "gatekeeper"
		enforcing = false
		threshold = 3
		window = "1m"
		[account]
		store = "/srv/accounts"
		[boot]
		state = "self-signed"
		os_version = 170000
		ids.brand = "example"
		[strongbox]
		[attestation]
		chain = "remote"
		batch_key = false`
	load := func() Settings {
		root, err := parse("/etc/swtee.toml", []byte(file))
		if err != nil {
			t.Fatal(err)
		}
		return root.settings(Settings{})
	}
	before, want := load(), load()
	want.Boot.OSPatchlevel, want.Boot.AttestationIDs.Serial, want.Boot.AttestationIDs.Model = 202606, []byte("123"), []byte("a=b")
	want.StrongBox, want.Account.Store, want.Lock.Policy.Window.Lockout = false, "/lab/accounts", time.Hour
	got, err := before.Change("/lab", "boot.os_patch_level=202606", "boot.ids.serial=123", `boot.ids.model = "a=b"`,
		"strongbox=false", "account.store=accounts", "lock.duration=1h")
	if diff := cmp.Diff(want, got) + cmp.Diff(load(), before); diff != "" || err != nil {
		t.Errorf("%v\n%s", err, diff)
	}
}

func TestABadChangeIsRefusedByName(t *testing.T) {
	for change, want := range map[string]string{
		"boot.locked":                  "is not KEY=VALUE",
		"boot.locked=maybe":            "boot.locked: must be true or false",
		"boot.lock=true":               "boot.lock: unknown key",
		"boot.locked=true\nstate=1":    "boot.locked: must be",
		"strongbox=on":                 "strongbox: must be true or false",
		"account.threshold=3":          "store is missing",
		"app.path=notes":               "only by a file",
		strings.Repeat("a.", 99) + "=": "is not KEY=VALUE",
	} {
		if _, err := (Settings{}).Change("/", change); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", change, err)
		}
	}
}
