package guest

import (
	"context"

	"github.com/swtee/swtee/apps/weaver/wire"
)

// weaver passes the guest's bytes to the Weaver app, whose wire they already are.
type weaver struct {
	cborFraming
	power *power
}

func (weaver) maxRequest() uint32 { return 4096 }

func (w weaver) answer(ctx context.Context, r request) ([]byte, error) {
	tee, err := w.power.await(ctx)
	if err != nil {
		return nil, err
	}
	return tee.weaver.Exchange(ctx, r.payload)
}

func (weaver) refuse(_ request, err error) []byte { return cborRefusal(wire.Dialect(), err) }
