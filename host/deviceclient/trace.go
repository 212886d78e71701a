package deviceclient

import (
	"context"

	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/ipc"
)

// A Trace follows the calls on a device's bus, across reboots too.
type Trace struct{ channel *ipc.Client }

// Trace starts a trace. Every call that begins after it returns is in it.
func (c *Client) Trace(ctx context.Context) (*Trace, error) {
	dialed := false
	t := &Trace{ipc.NewClient(func(ctx context.Context) (*ipc.Conn, error) {
		if dialed { // a new channel would be a new trace
			return nil, ipc.ErrClosed
		}
		dialed = true
		return dial(c.dir, control.Port)(ctx)
	}, ipc.Dialect{})}
	if _, _, err := t.Next(ctx, false); err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

// Next waits a moment, and returns the calls that have ended since it last
// returned, and how many were lost because it was not called often enough. With
// last set it ends the trace instead, and includes every call answered so far.
// It returns [ipc.ErrClosed] once the device has stopped. Calls must not overlap.
func (t *Trace) Next(ctx context.Context, last bool) (events []ipc.Event, lost int, err error) {
	batch, err := ipc.Call(ctx, t.channel, control.TraceRequest{Last: last})
	return batch.Events, batch.Lost, err
}

// Close ends the trace.
func (t *Trace) Close() error { return t.channel.Close() }
