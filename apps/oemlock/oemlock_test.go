package oemlock

import (
	"context"
	"errors"
	"testing"

	"github.com/swtee/swtee/apps/oemlock/wire"
	"github.com/swtee/swtee/securestorage"
)

// A file stands in for secure storage.
type file struct {
	data              []byte
	writes            int
	readErr, writeErr error
}

func (f *file) Read(context.Context, string) ([]byte, error) {
	if f.data == nil && f.readErr == nil {
		return nil, securestorage.ErrNotFound
	}
	return f.data, f.readErr
}

func (f *file) Write(_ context.Context, _ string, data []byte) error {
	if f.writeErr == nil {
		f.data = data
		f.writes++
	}
	return f.writeErr
}

// lockedV1 is the file, in format 1, of a locked device whose owner forbids unlocking.
const lockedV1 = "\x82\x01\x83\xf5\xf4\xf5"

func TestEachFieldIsSetAlone(t *testing.T) {
	stored := new(file)
	for _, step := range []struct {
		set  wire.SetRequest
		want wire.State
	}{
		{wire.SetRequest{Field: wire.AllowedByCarrier, Value: true}, wire.State{AllowedByCarrier: true, AllowedByDevice: true}},
		{wire.SetRequest{Field: wire.AllowedByCarrier}, wire.State{AllowedByDevice: true}},
		{wire.SetRequest{Field: wire.Locked, Value: true}, wire.State{AllowedByDevice: true, Locked: true}},
		{wire.SetRequest{Field: wire.AllowedByDevice}, wire.State{Locked: true}},
		{wire.SetRequest{Field: wire.AllowedByCarrier, Value: true}, wire.State{AllowedByCarrier: true, Locked: true}},
	} {
		if got, err := (&oemLock{files: stored}).set(t.Context(), step.set); err != nil || got != step.want {
			t.Fatalf("%+v gave %+v, %v", step.set, got, err)
		}
	}
	if stored.writes != 4 || string(stored.data) != lockedV1 {
		t.Errorf("%d writes left %x", stored.writes, stored.data)
	}
}

func TestAFaultIsNotTakenForANewDevice(t *testing.T) {
	for name, stored := range map[string]*file{
		"storage is down": {readErr: securestorage.ErrUnavailable},
		"a newer format":  {data: []byte("\x82\x02\x83\xf5\xf4\xf5")},
	} {
		lock := &oemLock{files: stored}
		_, loadErr := lock.load(t.Context())
		_, setErr := lock.set(t.Context(), wire.SetRequest{Field: wire.Locked, Value: true})
		if loadErr == nil || setErr == nil || stored.writes != 0 {
			t.Errorf("%s: %v, %v, %d writes", name, loadErr, setErr, stored.writes)
		}
	}
}

func TestAChangeThatIsNotStoredIsRefused(t *testing.T) {
	lock := &oemLock{files: &file{data: []byte(lockedV1), writeErr: securestorage.ErrFull}}
	if _, err := lock.set(t.Context(), wire.SetRequest{Field: wire.Locked}); !errors.Is(err, securestorage.ErrFull) {
		t.Errorf("unlocking gave %v", err)
	}
	if _, err := lock.set(t.Context(), wire.SetRequest{Field: wire.Allowed, Value: true}); err == nil {
		t.Error("the read-only field was set")
	}
	if state, err := lock.load(t.Context()); err != nil || !state.Locked || state.Allowed() {
		t.Errorf("the state is now %+v, %v", state, err)
	}
}
