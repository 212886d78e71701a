package settings

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

func sample(t testing.TB) string {
	text, err := os.ReadFile("testdata/every-key.toml")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func read(data []byte) (Settings, error) {
	root, err := parse("/etc/swtee.toml", data)
	if err != nil {
		return Settings{}, err
	}
	return root.settings(Settings{}), root.doc.finish()
}

func inUTF16(text string, order binary.AppendByteOrder) (data []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return data
}

func TestEveryKeyHoweverTheFileIsSaved(t *testing.T) {
	legacy, boot := throttle.AndroidLegacy(), DefaultBoot()
	boot.State, boot.Locked, boot.OSVersion, boot.OSPatchlevel, boot.BootPatchlevel = wire.BootUnverified, false, 170000, 202606, 20260605
	boot.AttestationIDs = &wire.AttestationIDs{Brand: []byte("Café")}
	want := Settings{
		Gatekeeper: &legacy, SharedSecret: true,
		Weaver:      &throttle.Policy{Waits: []time.Duration{0, time.Minute, throttle.Forever}},
		Fingerprint: &throttle.Policy{Window: &throttle.Window{Threshold: 3, Span: time.Minute, Lockout: 5 * time.Minute}},
		Lock:        Lock{GatekeeperPrimary: true, NotEnforcing: true, Policy: &legacy},
		Account:     &Account{Store: "/etc/accounts", Policy: DefaultAccount()},
		Boot:        &boot,
		StrongBox:   true,
		Attestation: Attestation{Chain: ChainRemote, ExpiredIntermediate: true, NoBatchKey: true, AnyDevice: true, Version: 300},
		Apps:        []App{{Path: "/opt/vault", UUID: ipc.MustUUID("0f1e2d3c-4b5a-6978-8796-a5b4c3d2e1f0"), TokenKey: true}},
	}
	text := sample(t)
	windows := strings.ReplaceAll(text, "\n", "\r\n")
	for name, data := range map[string][]byte{
		"clean": []byte(text), "BOM and CRLF": []byte("\uFEFF" + windows),
		"UTF-16LE": inUTF16("\uFEFF"+windows, binary.LittleEndian), "UTF-16BE": inUTF16("\uFEFF"+text, binary.BigEndian),
		"UTF-16LE without a BOM": inUTF16(text, binary.LittleEndian),
	} {
		got, err := read(data)
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestMistakesAreRefusedWithTheirLine(t *testing.T) {
	const app = "[[app]]\npath = 'a'\nuuid = '0f1e2d3c-4b5a-6978-8796-a5b4c3d2e1f0'\n"
	for text, want := range map[string]string{
		"\n[gatekeper]":                                            "line 2: gatekeper: unknown key",
		"[weaver]\n\npolcy = 'x'":                                  "line 3: weaver.polcy: unknown key; the keys here are policy, waits",
		"[weaver]\npolicy = 'off'":                                 "line 2: weaver.policy: unknown policy",
		"[weaver]\npolicy = ":                                      "line 2: ",
		"[weaver]\nwaits = ['1m', '0s']":                           "line 2: weaver.waits: the last wait repeats",
		"[weaver]\nwaits = []":                                     "line 2: weaver.waits: a table has 1 to",
		"[weaver]\nwaits = [60]":                                   "line 2: weaver.waits: must be a list of durations",
		"[weaver]\npolicy = 'android-legacy'\nthreshold = 3":       "line 1: weaver: choose one",
		"[weaver]\nthreshold = 3\nthreshold = 4":                   "line 3: ",
		"[fingerprint]\nwindow = '2m'\nduration = '1m'":            "line 3: fingerprint.duration: the duration (1m) must not be below",
		"[fingerprint]\nthreshold = 0":                             "line 2: fingerprint.threshold: must be a whole number from 1",
		"[fingerprint]\nwindow = 180":                              `line 2: fingerprint.window: must be text in quotes, such as "180s"`,
		"[fingerprint]\nwindow = '0s'":                             "cannot be switched off",
		"\nlock = { enforcing = 'no' }":                            "line 2: lock.enforcing: must be true or false",
		"[account]\nthreshold = 9":                                 "line 1: account: store is missing",
		"[boot]\nos_patch_level = 202613":                          "line 2: boot.os_patch_level: must be a date",
		app + app:                                                  "line 6: app.2.uuid: another app",
		"# ok\n# caf\xe9":                                          "line 2 is neither UTF-8",
		strings.Repeat("a.", 120_000) + "a = 1":                    "nest more than 16 deep",
		"[" + strings.Repeat("a.", 120_000) + "a]":                 "nest more than 16 deep",
		"[[" + strings.Repeat(`"a" . `, 40_000) + "a]]":            "nest more than 16 deep",
		"a = [{" + strings.Repeat("a.", 120_000) + "a = 1}]":       "nest more than 16 deep",
		"[a.a.a.a.a.a.a.a.a]\na.a.a.a = {a.a = {a.a = 1}}":         "line 2: keys, tables and arrays nest",
		"a = " + strings.Repeat("[", 17) + strings.Repeat("]", 17): "nest more than 16 deep",
		"[" + strings.Repeat("a", 100_000) + "]":                   "more than 256 bytes",
		strings.Repeat("a=1\n", 60_000):                            "line 5001: the file has more than 5000 keys",
		"a = " + strings.Repeat("[", 100000):                       "more than 1000",
	} {
		if _, err := read([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q: got %v, want %q", text, err, want)
		}
	}
}

func TestAFileMayBeOnePolicy(t *testing.T) {
	path := filepath.Join(t.TempDir(), "policy.toml")
	if err := os.WriteFile(path, []byte("threshold = 5\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	got, err := LoadPolicies(path)
	if diff := cmp.Diff([]NamedPolicy{{"", DefaultFingerprint()}}, got); err != nil || diff != "" {
		t.Errorf("%v\n%s", err, diff)
	}
	if _, err := Load(path); err == nil {
		t.Error("a device took a policy that names no limiter")
	}
}

func FuzzSettings(f *testing.F) {
	f.Add([]byte(sample(f)))
	f.Add(inUTF16("\uFEFFlock = { waits = ['1s'] }", binary.BigEndian))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := read(data)
		for _, policy := range []*throttle.Policy{s.Gatekeeper, s.Weaver, s.Fingerprint, s.Lock.Policy} {
			if err == nil && policy != nil && policy.Check() != nil {
				t.Errorf("%q gave the policy %v", data, policy)
			}
		}
	})
}
