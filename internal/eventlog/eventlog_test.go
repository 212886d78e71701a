package eventlog

import (
	"slices"
	"testing"

	"github.com/google/go-attestation/attest"
)

func TestChangesNamesWhatWasAddedDroppedOrAltered(t *testing.T) {
	state, db := Event{"state", []byte{1}}, Event{"db", []byte{2}}
	for want, now := range map[string][]Event{
		"db":                            {state, {"db", []byte{3}}},
		"state":                         {db},
		"shim":                          {state, db, {"shim", []byte{4}}},
		"the order of the measurements": {db, state},
	} {
		if got := Changes([]Event{state, db}, now); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestANameIsPlainTextWhateverTheLogHolds(t *testing.T) {
	header := func(length byte) []byte { return slices.Concat(make([]byte, 16), []byte{length}, make([]byte, 15)) }
	for want, event := range map[string]attest.Event{
		"Secure Boot's dbx":             {Type: driverVariable, Data: append(header(3), "d\x00b\x00x\x00"...)},
		"the variable d":                {Type: driverVariable, Data: append(header(200), "d\x00b"...)},
		"the boot variable ?":           {Type: bootVariable, Data: []byte{1}},
		`the boot loader or kernel \sh`: {Type: application, Data: append(header(0), "\x04\x04\\\x00s\x00h\x00\x00\x00x\x00"...)},
		`the step "[2Jgo"`:              {Type: efiAction, Data: []byte("\x1b[2Jgo\n")},
	} {
		if got := nameOf(event); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
