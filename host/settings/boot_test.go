package settings

import (
	"reflect"
	"strings"
	"testing"
)

func TestGetpropsSpellingsMeanWhatTheNumbersDo(t *testing.T) {
	for spelled, plain := range map[string]string{
		`os_version = "14"`:                   "os_version = 140000",
		`os_version = "8.1.0"`:                "os_version = 80100",
		`os_patch_level = "2024-03-05"`:       "os_patch_level = 202403",
		`vendor_patch_level = 2024-03-05`:     "vendor_patch_level = 20240305",
		`state = "orange"`:                    "state = 'unverified'\nlocked = false",
		`state = "yellow"`:                    "state = 'self-signed'",
		`locked = "0"`:                        "locked = false",
		`keymint_version = 500`:               "keymint_version = 5",
		"\u00a0os_version\u00a0=\u00a0150000": "os_version = 150000",
	} {
		got, err := read([]byte("[boot]\n" + spelled))
		want, plainErr := read([]byte("[boot]\n" + plain))
		if err != nil || plainErr != nil || !reflect.DeepEqual(got.Boot, want.Boot) || got.Warnings() != nil {
			t.Errorf("%q: got %+v, %v, %v", spelled, got.Boot, err, plainErr)
		}
	}
}

func TestAReleaseInPlaceOfAnOSVersionIsKeptWithAWarning(t *testing.T) {
	got, err := read([]byte("[boot]\nos_version = 14"))
	if err != nil || got.Boot.OSVersion != 14 || !strings.Contains(strings.Join(got.Warnings(), ""), "140000") {
		t.Errorf("got %+v, %q, %v", got.Boot, got.Warnings(), err)
	}
}

func TestAnErrorNamesTheCharacterThatIsInTheFile(t *testing.T) {
	for text, want := range map[string]string{"[boot]\nstate = “failed”": "'“' is not a quote", "[boot]\n§ = 1": "'§'"} {
		if _, err := read([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
