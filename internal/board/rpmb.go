package board

import (
	"context"
	"fmt"
	"net"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

// An rpmbRelay carries storage's signed frames to an outside RPMB device.
type rpmbRelay struct {
	path   string
	socket *rpmb.Socket // nil if the device has an image
}

func newRPMBRelay(path string) *rpmbRelay {
	relay := &rpmbRelay{path: path}
	if path != "" {
		relay.socket = rpmb.NewSocket(func(ctx context.Context) (net.Conn, error) { return ipc.DialUnix(ctx, path) })
	}
	return relay
}

func (r *rpmbRelay) mux() *ipc.Mux {
	mux := &ipc.Mux{Untraced: true}
	if r.socket != nil {
		ipc.Handle(mux, r.exchange)
	}
	return mux
}

func (r *rpmbRelay) exchange(ctx context.Context, request wire.ExchangeRequest) ([]rpmb.Frame, error) {
	frames, err := r.socket.Exchange(ctx, request.Frames, request.Replies)
	if err != nil {
		return nil, ipc.WithHint(err, fmt.Sprintf("check that an RPMB device is listening at %q", r.path))
	}
	return frames, nil
}

func (r *rpmbRelay) close() {
	if r.socket != nil {
		r.socket.Close()
	}
}
