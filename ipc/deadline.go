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
