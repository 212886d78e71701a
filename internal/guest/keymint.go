package guest

import (
	"context"
	"errors"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
)

// keyMint passes the guest's bytes to the KeyMint app, whose wire they already are,
// and keeps those calls that a TEE needs once in each of its boots.
type keyMint struct {
	cborFraming
	power *power
}

// maxRequest is the app's own limit. Android 16's HAL sends at most 4,096 bytes.
func (keyMint) maxRequest() uint32 { return 1<<20 + 4096 }

func (k keyMint) answer(ctx context.Context, r request) ([]byte, error) {
	var call envelope[ipc.Item]
	if ipc.Unmarshal(r.payload, &call) != nil || !isBootCall(call.Number) {
		tee, err := k.power.await(ctx)
		if err != nil {
			return nil, err
		}
		return tee.keyMint.Exchange(ctx, r.payload)
	}
	// The guest makes these only once, and does not recover from their failure.
	return retrying(func() ([]byte, error) {
		tee, err := k.power.await(ctx)
		if err != nil {
			return nil, err
		}
		return r.boot.calls.send(ctx, tee.keyMint, call.Number, r.payload)
	})
}

func (keyMint) refuse(_ request, err error) []byte {
	if !errors.Is(err, ipc.ErrTooBig) {
		err = wire.ErrSecureHWCommunicationFailed
	}
	return cborRefusal(wire.Dialect(), err)
}
