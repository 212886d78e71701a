package settings

import (
	"cmp"
	"errors"
	"path/filepath"
	"slices"

	"github.com/swtee/swtee/internal/userfile"
)

const (
	maxFileSize = 256 << 10
	maxApps     = 32
	maxIDSize   = 128

	// No file fits in less, and no Go program runs in less.
	minStorage = 256
	minMemory  = 16 << 20
)

// Load reads a settings file of at most 256 KiB, in UTF-8 or UTF-16. An unknown
// key or a bad value is refused with its line. Paths are relative to the file.
func Load(path string) (Settings, error) {
	root, err := open(path)
	if err != nil {
		return Settings{}, err
	}
	return root.settings(Settings{}), root.doc.finish()
}

func open(path string) (*table, error) {
	data, err := userfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	return parse(path, data)
}

// settings returns s with what the table has in the place of its own.
func (t *table) settings(s Settings) Settings {
	gatekeeper := t.section("gatekeeper")
	s.Gatekeeper = gatekeeper.policy(s.Gatekeeper, DefaultFingerprint())
	s.SharedSecret = gatekeeper.either("token_key", s.SharedSecret, "bus", "shared-secret")
	s.Weaver = t.section("weaver").policy(s.Weaver, DefaultFingerprint())
	s.Fingerprint = t.section("fingerprint").policy(s.Fingerprint, DefaultFingerprint())

	lock := t.section("lock")
	s.Lock = Lock{
		GatekeeperPrimary: lock.either("primary", s.Lock.GatekeeperPrimary, "weaver", "gatekeeper"),
		NotEnforcing:      !lock.flag("enforcing", !s.Lock.NotEnforcing),
		Policy:            lock.policy(s.Lock.Policy, DefaultFingerprint()),
		StrongAuth:        lock.flag("strong_auth", s.Lock.StrongAuth),
	}
	account := t.section("account")
	if t.has("account") {
		s.Account = account.account(*cmp.Or(s.Account, &Account{Policy: DefaultAccount()}))
	}
	boot := t.section("boot")
	if t.has("boot") {
		s.Boot = boot.boot(*cmp.Or(s.Boot, new(DefaultBoot())))
	}
	if _, given := t.values["strongbox"].(assigned); given {
		s.StrongBox = t.flag("strongbox", false)
	} else {
		t.section("strongbox") // it has no keys
		s.StrongBox = s.StrongBox || t.has("strongbox")
	}
	s.Attestation = t.section("attestation").attestation(s.Attestation)
	for _, entry := range t.sections("app") {
		app := entry.app()
		if slices.ContainsFunc(s.Apps, func(other App) bool { return other.UUID == app.UUID }) {
			entry.failf("uuid", "another app has this UUID")
		}
		s.Apps = append(s.Apps, app)
		if len(s.Apps) > maxApps {
			entry.failf("", "a device runs at most %d apps of your own", maxApps)
		}
	}
	return s
}

func (t *table) account(a Account) *Account {
	if a.Store == "" {
		t.require("store")
	}
	a.Store = cmp.Or(t.filePath("store"), a.Store)
	a.Policy = *t.policy(&a.Policy, DefaultAccount())
	return &a
}

func (t *table) require(key string) {
	if !t.has(key) {
		t.failf("", "%s is missing", key)
	}
}

func (t *table) requiredPath(key string) string {
	t.require(key)
	return t.filePath(key)
}

// filePath returns an absolute path, or nothing if the key is not there.
func (t *table) filePath(key string) (path string) {
	t.text(key, "some/path", func(text string) (err error) {
		if text == "" {
			return errors.New("must not be empty")
		}
		path = text
		if !filepath.IsAbs(text) {
			path, err = filepath.Abs(filepath.Join(t.doc.dir, text))
		}
		return err
	})
	return path
}

func (t *table) app() App {
	app := App{Path: t.requiredPath("path"), TokenKey: t.flag("token_key", false)}
	t.require("uuid")
	t.text("uuid", "0f1e2d3c-4b5a-6978-8796-a5b4c3d2e1f0", func(text string) error { return app.UUID.UnmarshalText([]byte(text)) })
	t.size("storage", minStorage, &app.Storage)
	t.size("memory", minMemory, &app.Memory)
	return app
}
