package guest

import (
	"context"
	"errors"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/internal/guest/legacy"
	"github.com/swtee/swtee/tee/throttle"
)

// gatekeeper translates the legacy wire for the Gatekeeper app.
type gatekeeper struct {
	legacyFraming
	power *power
}

func (g gatekeeper) answer(ctx context.Context, r request) ([]byte, error) {
	tee, err := g.power.await(ctx)
	if err != nil {
		return nil, err
	}
	reply, err := legacy.Answer(ctx, tee.gatekeeper, r.command, r.payload)
	if _, waiting := errors.AsType[*throttle.WaitError](err); waiting || errors.Is(err, wire.ErrGeneral) {
		return legacy.Refusal(err), nil // the app's verdict, not a failure to log
	}
	return reply, err
}

func (gatekeeper) refuse(_ request, err error) []byte { return legacy.Refusal(err) }
