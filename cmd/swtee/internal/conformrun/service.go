package conformrun

import (
	"context"
	"errors"
	"fmt"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	keymintwire "github.com/swtee/swtee/apps/keymint/wire"
	weaverwire "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/reach"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// A service is one of an outside target's.
type service struct {
	name string
	link *reach.Link
	// These make a call that changes nothing. callBriefly is set if the cases call it at once.
	call, callBriefly func(context.Context) error
}

func (s service) greet(ctx context.Context) error {
	if err := s.call(ctx); err != nil {
		return fmt.Errorf("%s does not answer: %w", s.name, err)
	}
	return nil
}

// A greeting returns nil if the service answers in its wire's terms, even with a refusal.
type greeting func(context.Context, ipc.Dialer) error

func greetGatekeeper(ctx context.Context, dial ipc.Dialer) error {
	const nobody = 899999
	client := hal.NewGatekeeper(dial)
	defer client.Close()
	handle := append([]byte{2}, make([]byte, 57)...)
	_, err := client.Verify(ctx, nobody, 0, handle, []byte("0"))
	if errors.As(err, new(gatekeeperwire.Error)) || errors.As(err, new(*throttle.WaitError)) {
		return nil
	}
	return ofAnotherWire(err)
}

func greetWeaver(ctx context.Context, dial ipc.Dialer) error {
	client := hal.NewWeaver(dial)
	defer client.Close()
	if _, err := client.Config(ctx); !errors.Is(err, weaverwire.ErrFailed) {
		return ofAnotherWire(err)
	}
	return nil
}

// greetKeyMint does without the HAL, which would turn silence into an error code.
func greetKeyMint(ctx context.Context, dial ipc.Dialer) error {
	client := ipc.NewClient(dial, keymintwire.Dialect())
	defer client.Close()
	if _, err := ipc.Call(ctx, client, keymintwire.GetHardwareInfoRequest{}); !errors.As(err, new(keymintwire.Error)) {
		return ofAnotherWire(err)
	}
	return nil
}

func ofAnotherWire(err error) error {
	if errors.Is(err, ipc.ErrMalformed) && ipc.AsError(err).Remedy == "" {
		return ipc.WithHint(err, "check that this is the service's address; `swtee schema` prints its wire")
	}
	return err
}
