package device

import (
	"context"
	"sync"
	"time"

	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/ipc"
)

const (
	// maxTraceBacklog is how far a slow reader may fall behind before it loses events.
	maxTraceBacklog = 16384
	maxTraces       = 16
	// traceLinger gathers the calls of one operation into one batch.
	traceLinger = 50 * time.Millisecond
)

// A tracer keeps a backlog for each channel that is tracing.
type tracer struct {
	bus *ipc.Bus

	mu       sync.Mutex
	backlogs map[context.Context]*backlog // a handler's context stands for its channel
}

func newTracer(bus *ipc.Bus) *tracer {
	return &tracer{bus: bus, backlogs: map[context.Context]*backlog{}}
}

type backlog struct {
	stop func()

	mu    sync.Mutex
	batch control.TraceReply
}

func (b *backlog) add(event ipc.Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.batch.Events) < maxTraceBacklog {
		b.batch.Events = append(b.batch.Events, event)
	} else {
		b.batch.Lost++
	}
}

func (t *tracer) collect(ctx context.Context, request control.TraceRequest) (batch control.TraceReply, err error) {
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
	batch, b.batch = b.batch, control.TraceReply{}
	return batch, nil
}

func (t *tracer) backlogOf(ctx context.Context) (b *backlog, isNew bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	b = t.backlogs[ctx]
	if b != nil {
		return b, false, nil
	}
	if len(t.backlogs) >= maxTraces {
		return nil, false, ipc.ErrBusy.With("%d traces are running", maxTraces)
	}
	b = new(backlog)
	b.stop = sync.OnceFunc(t.bus.Watch(b.add))
	t.backlogs[ctx] = b
	context.AfterFunc(ctx, func() {
		b.stop()
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.backlogs, ctx)
	})
	return b, true, nil
}
