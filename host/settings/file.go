package settings

import (
	"encoding/hex"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
)

const (
	maxApps   = 32
	maxIDSize = 128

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
	return root.settings(), root.doc.finish()
}

func open(path string) (*table, error) {
	data, err := readText(path)
	if err != nil {
		return nil, err
	}
	return parse(path, data)
}

func (t *table) settings() (s Settings) {
	gatekeeper := t.section("gatekeeper")
	s.Gatekeeper = gatekeeper.policy(DefaultFingerprint())
	s.SharedSecret = gatekeeper.choice("token_key", "bus", "shared-secret") == 1
	s.Weaver = t.section("weaver").policy(DefaultFingerprint())
	s.Fingerprint = t.section("fingerprint").policy(DefaultFingerprint())

	lock := t.section("lock")
	s.Lock = Lock{
		GatekeeperPrimary: lock.choice("primary", "weaver", "gatekeeper") == 1,
		NotEnforcing:      !lock.flag("enforcing", true),
		Policy:            lock.policy(DefaultFingerprint()),
		StrongAuth:        lock.flag("strong_auth", false),
	}
	if account := t.section("account"); t.has("account") {
		s.Account = &Account{Store: account.requiredPath("store"), Policy: DefaultAccount()}
		if policy := account.policy(DefaultAccount()); policy != nil {
			s.Account.Policy = *policy
		}
	}
	if boot := t.section("boot"); t.has("boot") {
		s.Boot = boot.boot()
	}
	for _, entry := range t.sections("app") {
		app := entry.app()
		if slices.ContainsFunc(s.Apps, func(other App) bool { return other.UUID == app.UUID }) {
			entry.failf("uuid", "another app has this UUID")
		}
		if s.Apps = append(s.Apps, app); len(s.Apps) > maxApps {
			entry.failf("", "a device runs at most %d apps of your own", maxApps)
		}
	}
	return s
}

func (t *table) require(key string) {
	if !t.has(key) {
		t.failf("", "%s is missing", key)
	}
}

func (t *table) requiredPath(key string) (path string) {
	t.require(key)
	t.text(key, "some/path", func(text string) (err error) {
		if text == "" {
			return errors.New("must not be empty")
		}
		if path = text; !filepath.IsAbs(text) {
			path, err = filepath.Abs(filepath.Join(filepath.Dir(t.doc.name), text))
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

func (t *table) boot() *hal.BootInfo {
	info := DefaultBoot()
	info.State = wire.BootState(t.choice("state", "verified", "self-signed", "unverified", "failed"))
	info.Locked = t.flag("locked", info.Locked)
	t.digest("key", &info.BootKey)
	t.digest("hash", &info.BootHash)
	t.number("os_version", 0, 999999, &info.OSVersion)
	t.patchLevel("os_patch_level", "200601", &info.OSPatchlevel)
	t.patchLevel("vendor_patch_level", "20060102", &info.VendorPatchlevel)
	t.patchLevel("boot_patch_level", "20060102", &info.BootPatchlevel)
	if ids := t.section("ids"); t.has("ids") {
		info.AttestationIDs = ids.attestationIDs()
	}
	return &info
}

func (t *table) digest(key string, into *[]byte) {
	t.text(key, "64 hexadecimal digits", func(text string) (err error) {
		if *into, err = hex.DecodeString(text); err != nil || len(*into) != 32 {
			return errors.New("must be 64 hexadecimal digits")
		}
		return nil
	})
}

func (t *table) patchLevel(key, layout string, into *uint32) {
	kind := "a date written as the number " + time.Date(2025, 12, 5, 0, 0, 0, 0, time.UTC).Format(layout) + " is"
	if value, ok := get[int64](t, key, kind); ok {
		if _, err := time.Parse(layout, fmt.Sprint(value)); err != nil {
			t.failf(key, "must be %s", kind)
		}
		*into = uint32(value)
	}
}

func (t *table) attestationIDs() *wire.AttestationIDs {
	ids := new(wire.AttestationIDs)
	for _, id := range []struct {
		key  string
		into *[]byte
	}{
		{"brand", &ids.Brand}, {"device", &ids.Device}, {"product", &ids.Product}, {"serial", &ids.Serial},
		{"imei", &ids.IMEI}, {"second_imei", &ids.SecondIMEI}, {"meid", &ids.MEID},
		{"manufacturer", &ids.Manufacturer}, {"model", &ids.Model},
	} {
		t.text(id.key, "example", func(text string) error {
			if *id.into = []byte(text); len(text) > maxIDSize {
				return fmt.Errorf("must be at most %d bytes", maxIDSize)
			}
			return nil
		})
	}
	return ids
}
