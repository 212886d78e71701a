package hal

import (
	"context"

	"github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// Weaver is a client of Weaver.
type Weaver struct{ client *ipc.Client }

// NewWeaver returns a client.
func NewWeaver(dial ipc.Dialer) *Weaver { return &Weaver{ipc.NewClient(dial, wire.Dialect())} }

// Close hangs up.
func (w *Weaver) Close() error { return w.client.Close() }

// Config returns the number of slots and the sizes of keys and values.
func (w *Weaver) Config(ctx context.Context) (wire.Config, error) {
	return ipc.Call(ctx, w.client, wire.ConfigRequest{})
}

// Read returns a slot's value for its key. It counts as a guess.
func (w *Weaver) Read(ctx context.Context, slot wire.Slot, key []byte) ([]byte, error) {
	reply, err := ipc.Call(ctx, w.client, wire.ReadRequest{Slot: slot, Key: key})
	return reply.Value, err
}

// Write replaces a slot for good, and clears its failure count.
func (w *Weaver) Write(ctx context.Context, slot wire.Slot, key, value []byte) error {
	_, err := ipc.Call(ctx, w.client, wire.WriteRequest{Slot: slot, Key: key, Value: value})
	return err
}

// Throttle costs no guess. Only swtee's Weaver answers it.
func (w *Weaver) Throttle(ctx context.Context, slot wire.Slot) (Throttle, error) {
	reply, err := ipc.Call(ctx, w.client, wire.ThrottleRequest{Slot: slot})
	return Throttle{reply.Failures, throttle.FromMilliseconds(reply.WaitMS)}, err
}
