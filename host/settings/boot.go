package settings

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
)

// boot also takes each value as getprop spells it.
func (t *table) boot(info hal.BootInfo) *hal.BootInfo {
	const ours = 4 // the colours follow, in the same order
	state := t.choice("state", int(info.State), "verified", "self-signed", "unverified", "failed", "green", "yellow", "orange", "red")
	info.State = wire.BootState(state % ours)
	isOrange := state == ours+int(wire.BootUnverified) // which on a phone means unlocked
	info.Locked = t.locked(info.Locked && !isOrange)
	t.digest("key", &info.BootKey)
	t.digest("hash", &info.BootHash)
	t.digest("module_hash", &info.ModuleHash)
	t.osVersion(&info.OSVersion)
	t.patchLevel("os_patch_level", &info.OSPatchlevel, month)
	t.patchLevel("vendor_patch_level", &info.VendorPatchlevel, day, month, unknownDay)
	t.patchLevel("boot_patch_level", &info.BootPatchlevel, day, month, unknownDay)
	t.keyMintVersion(&info.HALVersion)
	ids := t.section("ids")
	if t.has("ids") {
		info.AttestationIDs = ids.attestationIDs(*cmp.Or(info.AttestationIDs, new(wire.AttestationIDs)))
	}
	return &info
}

// spelled returns a key's value as text, whether it is a number, a date or in quotes.
func (t *table) spelled(key string) (text string, isInteger, ok bool) {
	value, ok := get[any](t, key, "")
	switch value := value.(type) {
	case int64:
		return fmt.Sprint(value), true, ok
	case string, bool, float64, toml.LocalDate:
		return strings.TrimSpace(fmt.Sprint(value)), false, ok
	}
	return "", false, ok
}

func (t *table) locked(otherwise bool) bool {
	switch text, _, ok := t.spelled("locked"); {
	case !ok:
		return otherwise
	case slices.Contains([]string{"true", "1", "locked"}, text):
		return true
	case !slices.Contains([]string{"false", "0", "unlocked"}, text):
		t.failf("locked", "must be true or false")
	}
	return false
}

func (t *table) keyMintVersion(into *uint32) {
	const key = "keymint_version"
	if text, _, ok := t.spelled(key); ok {
		version := slices.Index([]string{"1", "2", "3", "4", "5"}, strings.TrimSuffix(text, "00")) + 1
		if version == 0 {
			t.failf(key, "must be from 1 to 5")
		}
		*into = uint32(100 * version)
	}
}

// osVersion takes an integer as it stands, even one that [Settings.Warnings] doubts, since
// keys may be bound to it.
func (t *table) osVersion(into *uint32) {
	const key, most = "os_version", 999999
	text, isInteger, ok := t.spelled(key)
	if !ok {
		return
	}
	if parts := regexp.MustCompile(`^(\d\d?)(?:\.(\d\d?))?(?:\.(\d\d?))?$`).FindStringSubmatch(text); parts != nil && !isInteger {
		text = fmt.Sprintf("%s%02s%02s", parts[1], parts[2], parts[3])
	}
	version, err := strconv.ParseUint(text, 10, 32)
	if err != nil || version > most {
		t.failf(key, `must be a whole number from 0 to %d, such as 140000, or a release in quotes, such as "14"`, most)
	}
	*into = uint32(version)
}

// Warnings names the settings that are allowed, but are unlikely to be meant.
func (s Settings) Warnings() []string {
	if s.Boot == nil || s.Boot.OSVersion == 0 || s.Boot.OSVersion >= 100 {
		return nil
	}
	return []string{fmt.Sprintf(`os_version = %d is attested as it stands, but Android %[1]d attests %[1]d0000; write that, or "%[1]d" in quotes`, s.Boot.OSVersion)}
}

func (t *table) digest(key string, into *[]byte) {
	t.text(key, "64 hexadecimal digits", func(text string) (err error) {
		*into, err = hex.DecodeString(text)
		if err != nil || len(*into) != 32 {
			return errors.New("must be 64 hexadecimal digits")
		}
		return nil
	})
}

// The ways in which phones write a patch level.
const (
	day        = "20060102"
	month      = "200601"
	unknownDay = "20060100"
)

// patchLevel also takes 0, which a phone attests if its bootloader tells none. A date with
// dashes gets the first layout.
func (t *table) patchLevel(key string, into *uint32, layouts ...string) {
	text, _, ok := t.spelled(key)
	if !ok {
		return
	}
	if date, err := time.Parse(time.DateOnly, text); err == nil {
		text = date.Format(layouts[0])
	} else if date, err := time.Parse("2006-01", text); err == nil {
		text = date.Format(month)
	}
	var examples []string
	fits := text == "0"
	for _, layout := range layouts {
		examples = append(examples, time.Date(2025, 12, 5, 0, 0, 0, 0, time.UTC).Format(layout))
		_, err := time.Parse(layout, text)
		fits = fits || err == nil
	}
	if !fits {
		t.failf(key, "must be a date written as the number %s is, or as 2025-12-05 is, or 0", strings.Join(examples, " or "))
	}
	level, _ := strconv.ParseUint(text, 10, 32) // one that fits has only digits
	*into = uint32(level)
}

func (t *table) attestationIDs(ids wire.AttestationIDs) *wire.AttestationIDs {
	for _, id := range []struct {
		key  string
		into *[]byte
	}{
		{"brand", &ids.Brand}, {"device", &ids.Device}, {"product", &ids.Product}, {"serial", &ids.Serial},
		{"imei", &ids.IMEI}, {"second_imei", &ids.SecondIMEI}, {"meid", &ids.MEID},
		{"manufacturer", &ids.Manufacturer}, {"model", &ids.Model},
	} {
		t.text(id.key, "example", func(text string) error {
			*id.into = []byte(text)
			if len(text) > maxIDSize {
				return fmt.Errorf("must be at most %d bytes", maxIDSize)
			}
			return nil
		})
	}
	return &ids
}
