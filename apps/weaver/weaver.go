package weaver

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/internal/lockwire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	slots     = 64
	keySize   = 16
	valueSize = 16

	recordVersion = 1
	filePrefix    = "weaver."
)

// A record is one slot.
type record struct {
	Key   [keySize]byte
	Value [valueSize]byte
	State throttle.State
}

// storage is the part of secure storage that Weaver needs.
type storage interface {
	Read(ctx context.Context, name string) ([]byte, error)
	Write(ctx context.Context, name string, data []byte) error
	WriteReserved(ctx context.Context, name string, data []byte) error
	WriteUnanchored(ctx context.Context, name string, data []byte) error
	Delete(ctx context.Context, name string) error
	List(ctx context.Context, prefix string) ([]string, error)
}

type weaver struct {
	policy throttle.Policy
	clock  throttle.Clock

	// mu makes guesses take turns. Two that read the same count would both be
	// compared, and be counted as one.
	mu    sync.Mutex
	files storage
}

func (w *weaver) mux() *ipc.Mux {
	mux := &ipc.Mux{Dialect: wire.Dialect()}
	ipc.Handle(mux, func(context.Context, wire.ConfigRequest) (wire.Config, error) {
		return wire.Config{Slots: slots, KeySize: keySize, ValueSize: valueSize}, nil
	})
	ipc.Handle(mux, w.read)
	ipc.Handle(mux, w.write)
	ipc.Handle(mux, w.throttle)
	lockwire.Handle(mux, lockwire.LockSettings, w.written)
	lockwire.Handle(mux, lockwire.LockSettings, w.erase)
	return mux
}

func (w *weaver) read(ctx context.Context, r wire.ReadRequest) (wire.ReadReply, error) {
	defer clear(r.Key)
	if len(r.Key) != keySize {
		return wire.ReadReply{}, fmt.Errorf("a key has %d bytes", keySize)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	stored, err := w.load(ctx, r.Slot)
	if err != nil {
		return wire.ReadReply{}, err
	}
	err = w.policy.Guess(stored.State, w.clock,
		func(state throttle.State) error {
			write := w.files.WriteReserved
			if state.Failures == 0 { // rolling back a success wins nothing
				write = w.files.WriteUnanchored
			}
			return save(ctx, write, r.Slot, record{stored.Key, stored.Value, state})
		},
		func() bool { return subtle.ConstantTimeCompare(r.Key, stored.Key[:]) == 1 })
	if err != nil {
		return wire.ReadReply{}, err
	}
	return wire.ReadReply{Value: stored.Value[:]}, nil
}

func (w *weaver) write(ctx context.Context, r wire.WriteRequest) (struct{}, error) {
	defer clear(r.Key)
	defer clear(r.Value)
	if len(r.Key) != keySize || len(r.Value) != valueSize {
		return struct{}{}, fmt.Errorf("a key has %d bytes and a value %d", keySize, valueSize)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	write := w.files.Write
	if lockwire.From(ctx, lockwire.LockSettings) { // it gives up another slot for this one
		write = w.files.WriteReserved
	}
	return struct{}{}, save(ctx, write, r.Slot, record{Key: [keySize]byte(r.Key), Value: [valueSize]byte(r.Value)})
}

func (w *weaver) erase(ctx context.Context, r lockwire.EraseSlotRequest) (struct{}, error) {
	name, err := fileName(r.Slot)
	if err != nil {
		return struct{}{}, err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return struct{}{}, w.files.Delete(ctx, name)
}

func (w *weaver) written(ctx context.Context, _ lockwire.WrittenSlotsRequest) (written []wire.Slot, _ error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	names, err := w.files.List(ctx, filePrefix)
	for slot := range wire.Slot(slots) {
		if name, _ := fileName(slot); slices.Contains(names, name) {
			written = append(written, slot)
		}
	}
	return written, err
}

func (w *weaver) throttle(ctx context.Context, r wire.ThrottleRequest) (wire.ThrottleReply, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	stored, err := w.load(ctx, r.Slot)
	return wire.ThrottleReply{
		WaitMS:   throttle.Milliseconds(w.policy.Wait(stored.State, w.clock)),
		Failures: stored.State.Failures,
	}, err
}

func fileName(slot wire.Slot) (string, error) {
	if slot < 0 || slot >= slots {
		return "", fmt.Errorf("slot %d is not among 0 to %d", slot, slots-1)
	}
	return fmt.Sprint(filePrefix, int32(slot)), nil
}

func (w *weaver) load(ctx context.Context, slot wire.Slot) (stored record, err error) {
	name, err := fileName(slot)
	if err != nil {
		return stored, err
	}
	data, err := w.files.Read(ctx, name)
	if errors.Is(err, securestorage.ErrNotFound) {
		return stored, ipc.WithHint(fmt.Errorf("slot %d was never written", slot), "write it first, with `swtee weaver write`")
	}
	if err != nil {
		return stored, err
	}
	defer clear(data)
	err = ipc.UnmarshalVersioned(data, recordVersion, &stored)
	return stored, err
}

func save(ctx context.Context, write func(context.Context, string, []byte) error, slot wire.Slot, stored record) error {
	name, err := fileName(slot)
	if err != nil {
		return err
	}
	data, err := ipc.MarshalVersioned(recordVersion, stored)
	if err != nil {
		return err
	}
	defer clear(data)
	return write(ctx, name, data)
}
