package device

import (
	"context"
	"sync"
	"time"

	"github.com/swtee/swtee/ipc"
)

const (
	// maxTraceBacklog is how far a slow reader may fall behind before it loses events.
	maxTraceBacklog = 16384
	maxTraces       = 16
	// traceLinger gathers the calls of one operation into one batch.
	traceLinger = 50 * time.Millisecond
)

// A traceRequest collects what has happened since the last one on its channel.
// The first starts the trace, and is answered at once.
type traceRequest struct{ Last bool }

type traceReply struct {
	Events []ipc.Event
	Lost   int
}

func (traceRequest) Op() ipc.Op[traceReply] { return ipc.Op[traceReply]{Code: 6, Name: "trace"} }

// A tracer keeps a backlog for each channel that is tracing.
type tracer struct {
	bus *ipc.Bus

	mu       sync.Mutex
	backlogs map[context.Context]*backlog // a handler's context stands for its channel
}

type backlog struct {
	stop func()

	mu sync.Mutex
	traceReply
}

func (b *backlog) add(event ipc.Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.Events) < maxTraceBacklog {
		b.Events = append(b.Events, event)
	} else {
		b.Lost++
	}
}

func (t *tracer) collect(ctx context.Context, request traceRequest) (batch traceReply, err error) {
	b, isNew, err := t.backlogOf(ctx)
	switch {
	case err != nil || isNew:
		return batch, err
	case request.Last:
		b.stop()
	default:
		select {
		case <-time.After(traceLinger):
		case <-ctx.Done():
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	batch, b.traceReply = b.traceReply, traceReply{}
	return batch, nil
}

func (t *tracer) backlogOf(ctx context.Context) (b *backlog, isNew bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if b = t.backlogs[ctx]; b != nil {
		return b, false, nil
	}
	if len(t.backlogs) >= maxTraces {
		return nil, false, ipc.ErrBusy.With("%d traces are running", maxTraces)
	}
	b = new(backlog)
	b.stop, t.backlogs[ctx] = sync.OnceFunc(t.bus.Watch(b.add)), b
	context.AfterFunc(ctx, func() {
		b.stop()
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.backlogs, ctx)
	})
	return b, true, nil
}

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
		return Socket(c.dir, controlPort)(ctx)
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
	batch, err := ipc.Call(ctx, t.channel, traceRequest{last})
	return batch.Events, batch.Lost, err
}

// Close ends the trace.
func (t *Trace) Close() error { return t.channel.Close() }
