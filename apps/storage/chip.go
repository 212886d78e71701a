package storage

import (
	"context"
	"fmt"
	"time"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/rawfile"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/tee"
)

// openChip returns the emulated chip, or the way to an outside one.
func openChip(env *tee.Env) (rpmb.Transport, error) {
	if len(env.Files) == 1 {
		return relayedRPMB{env.Bus.Client(wire.RPMBPort, ipc.Dialect{}, 0)}, nil
	}
	chip, err := rpmb.Open(rawfile.Wrap(env.Files[1]))
	if err != nil {
		return nil, fmt.Errorf("rpmb.img: %w", err)
	}
	return chip, nil
}

// A relayedRPMB sends frames by way of the platform.
type relayedRPMB struct{ platform *ipc.Client }

func (r relayedRPMB) Exchange(ctx context.Context, request []rpmb.Frame, replies int) ([]rpmb.Frame, error) {
	return ipc.Call(ctx, r.platform, wire.ExchangeRequest{Frames: request, Replies: replies})
}

// A tracedRPMB reports each write to those who watch the bus.
type tracedRPMB struct {
	rpmb.Transport
	bus *ipc.Endpoint
}

func (t tracedRPMB) Exchange(ctx context.Context, request []rpmb.Frame, replies int) ([]rpmb.Frame, error) {
	if !t.bus.Tracing() || request[0].Type != rpmb.RequestWrite {
		return t.Transport.Exchange(ctx, request, replies)
	}
	start := time.Now()
	reply, err := t.Transport.Exchange(ctx, request, replies)
	event := ipc.Event{To: "rpmb", Op: "write", Result: "ok", Duration: time.Since(start)}
	if err != nil {
		event.Result, event.Detail = "no reply", err.Error()
		t.bus.Report(event)
		return nil, err
	}
	if reply[0].Result != rpmb.ResultOK {
		event.Result = reply[0].Result.String()
	}
	event.Detail, event.Counter = fmt.Sprint("block ", request[0].Address), &reply[0].Counter
	t.bus.Report(event)
	return reply, nil
}
