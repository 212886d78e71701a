package ipc

import (
	"context"
	"time"
)

// ErrTimeout means that no reply came in time. The server may still act on the call.
var ErrTimeout = &Error{Kind: "ipc.timeout", Cause: "no answer came in time"}

// Within returns a dialer on whose channels a [Client] waits at most limit for each
// reply, and then returns [ErrTimeout], which calls the server name.
func (dial Dialer) Within(limit time.Duration, name string) Dialer {
	late := ErrTimeout.With("%s was silent for %v", name, limit)
	return func(ctx context.Context) (*Conn, error) {
		conn, err := dial(ctx)
		if err != nil {
			return nil, err
		}
		conn.replyLimit, conn.late = limit, late
		return conn, nil
	}
}

// checkPeriod is how long a reply is awaited before each check of [Dialer.While].
const checkPeriod = time.Second

// While returns a dialer on whose channels a [Client] calls alive after each second
// without a reply. If that returns an error, so does the call.
func (dial Dialer) While(alive func(context.Context) error) Dialer {
	return func(ctx context.Context) (*Conn, error) {
		conn, err := dial(ctx)
		if err != nil {
			return nil, err
		}
		conn.alive = alive
		return conn, nil
	}
}

// limitCall returns the context of one call, which ends as Within and While say.
func (c *Conn) limitCall(ctx context.Context) (_ context.Context, done func()) {
	if c.replyLimit == 0 && c.alive == nil {
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	start, first := time.Now(), checkPeriod
	if c.replyLimit > 0 {
		first = min(first, c.replyLimit)
	}
	slow := time.AfterFunc(first, func() { cancel(c.outwait(ctx, start)) })
	return ctx, func() {
		slow.Stop()
		cancel(nil)
	}
}

// outwait returns when a slow call has ended, or with the reason to end it.
func (c *Conn) outwait(ctx context.Context, start time.Time) error {
	if c.replyLimit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadlineCause(ctx, start.Add(c.replyLimit), c.late)
		defer cancel()
	}
	for c.alive != nil && ctx.Err() == nil {
		if err := c.alive(ctx); err != nil && ctx.Err() == nil {
			return err
		}
		sleep(ctx, checkPeriod)
	}
	<-ctx.Done()
	return context.Cause(ctx)
}
