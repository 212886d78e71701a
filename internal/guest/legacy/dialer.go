package legacy

import (
	"context"
	"errors"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/internal/relay"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// Dialer makes the client's Gatekeeper look like one on the CBOR wire.
//
// The CBOR wire would show a fault of the legacy one as a wrong password, and a
// test that expects a refusal would pass. So the call fails with the fault itself.
func (c *Client) Dialer() ipc.Dialer { return relay.Dialer(c.translate) }

func (c *Client) translate(request []byte) (reply []byte, fault error) {
	mux := &ipc.Mux{Dialect: wire.Dialect()}
	mux.Dialect.Refuse = func(err error) ipc.Refusal {
		if errors.Is(err, ipc.ErrUnknownOp) {
			err = wire.ErrNotImplemented
		}
		if !isVerdict(err) {
			fault = err
		}
		return wire.Dialect().Refuse(err)
	}
	ipc.Handle(mux, c.enroll)
	ipc.Handle(mux, c.verify)
	ipc.Handle(mux, c.deleteUser)
	ipc.Handle(mux, c.deleteAllUsers)
	reply = mux.Reply(context.Background(), request)
	return reply, fault
}

// isVerdict reports whether an error is one that the Gatekeeper itself sent.
func isVerdict(err error) bool {
	_, refused := errors.AsType[wire.Error](err)
	_, waiting := errors.AsType[*throttle.WaitError](err)
	return refused || waiting
}
