// Package hwkey is the trusted app that holds the root secret, and derives every
// other app's keys from it. Apps reach it through tee.Env; only a device starts it.
//
// It speaks to the TPM through the platform, in an encrypted session, so the
// platform never learns the secret. It also reads and steps the rollback anchor for
// storage, and changes the secret's binding on a stopped device.
package hwkey

import (
	"context"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/hwkey"
	"github.com/swtee/swtee/tee/tpm"
)

// Settings are what the platform starts the app with.
type Settings struct {
	TPM tpm.Options
	// Root, in a test, takes the place of the secret that a TPM derives.
	Root *[32]byte
	// Parties are the apps that get the pre-shared key of ISharedSecret.
	Parties []ipc.UUID

	// Stopped opens all of wire.BindingPort, for work on a device that is not running.
	Stopped bool
	// ReadOnly keeps the start from changing the binding.
	ReadOnly bool
	// RecoveryKey opens the secret in the TPM's place.
	RecoveryKey *tpm.RecoveryKey
	// CheckKey has the start only find out whether it would.
	CheckKey bool
}

// App returns the app.
func App() tee.App {
	return tee.App{
		Manifest: tee.Manifest{
			Name: "hwkey",
			UUID: ipc.MustUUID("9a4e6c31-0b8d-47f2-95ac-d3187e6b24f0"),
			Ports: []ipc.Port{
				{Name: hwkey.Port, Secure: true},
				{Name: wire.AnchorPort, Secure: true, Allow: []ipc.UUID{wire.StorageUUID()}, MaxMessage: 16 << 10},
				{Name: wire.BindingPort, Secure: true, Allow: []ipc.UUID{wire.Platform().UUID}},
			},
		},
		Start: start,
	}
}

func start(ctx context.Context, env *tee.Env) error {
	var settings Settings
	if err := env.Settings(&settings); err != nil {
		return err
	}
	if settings.CheckKey {
		return checkRecoveryKey(ctx, platform{env.Bus}, settings)
	}
	k, err := newKeeper(ctx, platform{env.Bus}, env.Log, settings)
	if err != nil {
		return err
	}
	if settings.Stopped || k.root.Binding.ExpectsUpdate() {
		if err := env.Bus.Serve(wire.BindingPort, k.bindingMux(settings.Stopped)); err != nil {
			return err
		}
	}
	if err := env.Bus.Serve(wire.AnchorPort, k.anchorMux()); err != nil {
		return err
	}
	return env.Bus.Serve(hwkey.Port, hwkey.NewService(k.root.Secret, settings.Parties...))
}
