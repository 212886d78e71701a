package legacy

import (
	"context"
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// Dialer makes the client's Gatekeeper look like one on the CBOR wire. Each channel
// has a goroutine, which ends when the channel is closed.
//
// The CBOR wire would show a fault of the legacy one as a wrong password, and a
// test that expects a refusal would pass. So the channel hangs up instead, and
// report is given the cause.
func (c *Client) Dialer(report func(error)) ipc.Dialer {
	return func(context.Context) (*ipc.Conn, error) {
		near, far, err := connectedPair()
		if err != nil {
			return nil, err
		}
		go c.translate(far, report)
		return near, nil
	}
}

func (c *Client) translate(conn *ipc.Conn, report func(error)) {
	defer conn.Close()
	mux := &ipc.Mux{Dialect: wire.Dialect()}
	mux.Dialect.Refuse = func(err error) ipc.Refusal {
		if errors.Is(err, ipc.ErrUnknownOp) {
			err = wire.ErrNotImplemented
		}
		if !isVerdict(err) {
			report(err)
			conn.Close()
		}
		return wire.Dialect().Refuse(err)
	}
	ipc.Handle(mux, c.enroll)
	ipc.Handle(mux, c.verify)
	ipc.Handle(mux, c.deleteUser)
	ipc.Handle(mux, c.deleteAllUsers)
	ctx := context.Background()
	for {
		request, err := conn.Receive(ctx)
		if err != nil {
			return
		}
		if err := conn.Send(ctx, mux.Reply(ctx, request)); err != nil {
			return
		}
	}
}

// isVerdict reports whether an error is one that the Gatekeeper itself sent.
func isVerdict(err error) bool {
	_, refused := errors.AsType[wire.Error](err)
	_, waiting := errors.AsType[*throttle.WaitError](err)
	return refused || waiting
}

func connectedPair() (near, far *ipc.Conn, err error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	farFile := os.NewFile(uintptr(pair[1]), "translator")
	near, err = ipc.NewConn(os.NewFile(uintptr(pair[0]), "gatekeeper"))
	if err != nil {
		farFile.Close()
		return nil, nil, err
	}
	far, err = ipc.NewConn(farFile)
	if err != nil {
		near.Close()
		return nil, nil, err
	}
	return near, far, nil
}
