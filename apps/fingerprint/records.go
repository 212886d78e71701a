package fingerprint

import (
	"context"
	"errors"
	"fmt"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// Each user has two files, so that counting a touch writes little, and removing
// the fingers does not end a lockout.
const (
	templatesFile = "fingers."
	lockoutFile   = "lockout." // a throttle.State

	recordVersion = 1
)

// templates are one user's fingers.
type templates struct {
	SID             authtoken.SID // of the password that allowed them
	AuthenticatorID uint64
	Names           []string
}

// storage is the part of secure storage that the app needs.
type storage interface {
	Read(ctx context.Context, name string) ([]byte, error)
	Write(ctx context.Context, name string, data []byte) error
	WriteReserved(ctx context.Context, name string, data []byte) error
	WriteUnanchored(ctx context.Context, name string, data []byte) error
	Delete(ctx context.Context, name string) error
}

func fileName(kind string, user gatekeeper.UID) string { return fmt.Sprint(kind, uint32(user)) }

// load returns the zero value for a file that was never written. Secure storage
// notices one that was removed behind its back.
func load[T any](ctx context.Context, files storage, kind string, user gatekeeper.UID) (value T, _ error) {
	data, err := files.Read(ctx, fileName(kind, user))
	if errors.Is(err, securestorage.ErrNotFound) {
		return value, nil
	}
	if err != nil {
		return value, err
	}
	err = ipc.UnmarshalVersioned(data, recordVersion, &value)
	return value, err
}

func saveTemplates(ctx context.Context, files storage, user gatekeeper.UID, stored templates) error {
	data, err := ipc.MarshalVersioned(recordVersion, stored)
	if err != nil {
		return err
	}
	return files.Write(ctx, fileName(templatesFile, user), data)
}

func saveLockout(ctx context.Context, files storage, user gatekeeper.UID, state throttle.State) error {
	data, err := ipc.MarshalVersioned(recordVersion, state)
	if err != nil {
		return err
	}
	if state.Failures == 0 { // rolling back a success wins nothing
		return files.WriteUnanchored(ctx, fileName(lockoutFile, user), data)
	}
	return files.WriteReserved(ctx, fileName(lockoutFile, user), data)
}

// makeLockout gives a user's count its block, unless it has one, so that a store
// which fills up later can still count a touch.
func makeLockout(ctx context.Context, files storage, user gatekeeper.UID) error {
	name := fileName(lockoutFile, user)
	if _, err := files.Read(ctx, name); !errors.Is(err, securestorage.ErrNotFound) {
		return err
	}
	data, err := ipc.MarshalVersioned(recordVersion, throttle.State{})
	if err != nil {
		return err
	}
	return files.Write(ctx, name, data)
}
