package gatekeeper

import (
	"context"
	"errors"
	"fmt"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	recordVersion = 2
	recordPrefix  = "gatekeeper."
)

// A record is a user's enrollment and failures. A missing one is an error,
// never a count of zero.
type record struct {
	SID   authtoken.SID
	State throttle.State // over all of the user's handles

	// charges.go explains these.
	Latest  *uint64  // the salt of the handle that clears every failure, if one does
	Charges []charge // of the handles with the most failures
	Unnamed uint32   // failures at the other handles
}

// A recordV1 does not say which handle is the latest, or whose its failures are.
// The first success clears those.
type recordV1 struct {
	SID   authtoken.SID
	State throttle.State
}

// storage is the part of secure storage that Gatekeeper needs.
type storage interface {
	Read(ctx context.Context, name string) ([]byte, error)
	Write(ctx context.Context, name string, data []byte) error
	WriteReserved(ctx context.Context, name string, data []byte) error
	WriteUnanchored(ctx context.Context, name string, data []byte) error
	Delete(ctx context.Context, name string) error
	DeleteAll(ctx context.Context, prefix string) error
}

var errNotEnrolled = errors.New("is not enrolled")

type records struct{ files storage }

func recordName(uid wire.UID) string { return fmt.Sprint(recordPrefix, uint32(uid)) }

func (r records) read(ctx context.Context, uid wire.UID) ([]byte, error) {
	data, err := r.files.Read(ctx, recordName(uid))
	if errors.Is(err, securestorage.ErrNotFound) {
		return nil, ipc.WithHint(fmt.Errorf("user %d %w", uid, errNotEnrolled), "check the user's ID, or run "+hint.Command(uid, "gatekeeper enroll")+" first")
	}
	return data, err
}

func (r records) load(ctx context.Context, uid wire.UID) (record, error) {
	data, err := r.read(ctx, uid)
	if err != nil {
		return record{}, err
	}
	var stored record
	var old recordV1
	err = ipc.UnmarshalVersioned(data, recordVersion, &stored)
	if err != nil && ipc.UnmarshalVersioned(data, 1, &old) == nil {
		return record{SID: old.SID, State: old.State}, nil
	}
	return stored, err
}

// create writes the record of a new enrollment, which a full store may refuse.
func (r records) create(ctx context.Context, uid wire.UID, stored record) error {
	return save(ctx, r.files.Write, uid, stored)
}

// update writes the record of a user who is enrolled.
func (r records) update(ctx context.Context, uid wire.UID, stored record) error {
	return save(ctx, r.files.WriteReserved, uid, stored)
}

// forgive writes a record that only has fewer failures. Rolling that back wins nothing.
func (r records) forgive(ctx context.Context, uid wire.UID, stored record) error {
	return save(ctx, r.files.WriteUnanchored, uid, stored)
}

func save(ctx context.Context, write func(context.Context, string, []byte) error, uid wire.UID, stored record) error {
	data, err := ipc.MarshalVersioned(recordVersion, stored)
	if err != nil {
		return err
	}
	return write(ctx, recordName(uid), data)
}

func (r records) delete(ctx context.Context, uid wire.UID) error {
	if _, err := r.read(ctx, uid); err != nil {
		return err
	}
	return r.files.Delete(ctx, recordName(uid))
}

func (r records) deleteAll(ctx context.Context) error { return r.files.DeleteAll(ctx, recordPrefix) }
