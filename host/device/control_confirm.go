package device

import (
	"context"

	"github.com/swtee/swtee/apps/confirmationui"
	"github.com/swtee/swtee/apps/confirmationui/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
)

// confirm plays a user who accepts the dialog of Protected Confirmation. Without a
// guest, the app that signs runs only for this call, so that no boot pays for it.
func (s labServer) confirm(ctx context.Context, b *boot, r control.ConfirmRequest) ([]byte, error) {
	if len(r.Message) > wire.MaxMessage {
		return nil, control.ErrInvalid.With("a confirmed message has at most %d bytes", wire.MaxMessage)
	}
	b.confirming.Lock()
	defer b.confirming.Unlock()
	if s.machine.config.Guest == nil {
		app, err := b.apps.launcher.Spawn(tee.Spec{App: confirmationui.App()})
		if err != nil {
			return nil, err
		}
		defer app.Close()
		if err := app.Start(ctx, struct{}{}); err != nil {
			return nil, err
		}
	}
	user, err := join(s.machine.bus, ipc.Identity{Name: calls.Confirmer})
	if err != nil {
		return nil, err
	}
	defer user.Close()
	token, err := ipc.Call(ctx, user.Client(wire.Port, ipc.Dialect{}, tee.CallTimeout), wire.SignRequest(r))
	if err != nil || s.machine.config.Bare {
		return token[:], err
	}
	return token[:], calls.Tell(ctx, calls.Connect(user, calls.Keystore), calls.AddConfirmation{Token: token[:]})
}
