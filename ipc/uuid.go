package ipc

import (
	"encoding/hex"
	"fmt"
	"strings"
)

// A UUID identifies a trusted app. The zero UUID is the normal world.
type UUID [16]byte

// MustUUID parses a UUID that is written in the program, and panics if it is
// malformed.
func MustUUID(text string) UUID {
	var id UUID
	if err := id.UnmarshalText([]byte(text)); err != nil {
		panic(err)
	}
	return id
}

// String returns the usual 8-4-4-4-12 form.
func (id UUID) String() string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}

// MarshalText implements [encoding.TextMarshaler].
func (id UUID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (id *UUID) UnmarshalText(text []byte) error {
	raw, err := hex.DecodeString(strings.ReplaceAll(string(text), "-", ""))
	if err != nil || len(raw) != len(id) || !strings.EqualFold(UUID(raw).String(), string(text)) {
		return fmt.Errorf("%.64q is not a UUID such as 38ba0cdc-df0e-11e4-9869-233fb6ae4795", text)
	}
	*id = UUID(raw)
	return nil
}

// An Identity is who sits at one end of a channel. The bus supplies it; a
// caller cannot choose its own.
type Identity struct {
	Name string // for logs and traces
	UUID UUID   // for access decisions
}

func (id Identity) secure() bool { return id.UUID != UUID{} }
