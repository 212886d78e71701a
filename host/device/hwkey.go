package device

import (
	"context"
	"encoding/json"

	"github.com/swtee/swtee/apps/gatekeeper"
	"github.com/swtee/swtee/apps/keymint"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/hwkey"
	"github.com/swtee/swtee/tee/tpm"
)

func hwkeyUUID() ipc.UUID { return ipc.MustUUID("9a4e6c31-0b8d-47f2-95ac-d3187e6b24f0") }

type hwkeySettings struct {
	TPM  tpm.Options
	Root *[32]byte // only on a test rig
}

func (b *boot) hwkeySettings() hwkeySettings {
	settings := hwkeySettings{TPM: tpm.Options{Lab: b.currentIdentity().Lab, PCRs: b.config.PCRs, OwnerPassword: b.config.OwnerPassword}}
	if b.config.Rig != nil {
		settings.Root = b.config.Rig.Root
	}
	return settings
}

// hwkeyApp is the only holder of the root secret. It speaks to the TPM through
// the platform, in an encrypted session, so the platform never learns it.
func hwkeyApp() tee.App {
	return tee.App{
		Manifest: tee.Manifest{Name: "hwkey", UUID: hwkeyUUID(), Ports: []ipc.Port{{Name: hwkey.Port, Secure: true}}},
		Start: func(ctx context.Context, env *tee.Env) (err error) {
			var settings hwkeySettings
			if err := env.Settings(&settings); err != nil {
				return err
			}
			if settings.Root == nil {
				if settings.Root, err = deriveRoot(ctx, env.Bus, settings.TPM); err != nil {
					return err
				}
			}
			return env.Bus.Serve(hwkey.Port, hwkey.NewService(*settings.Root, keymint.App().UUID, gatekeeper.App().UUID))
		},
	}
}

func deriveRoot(ctx context.Context, bus *ipc.Endpoint, options tpm.Options) (*[32]byte, error) {
	relay := bus.Client(tpmPort, ipc.Dialect{}, 0)
	defer relay.Close()
	stored, err := ipc.Call(ctx, relay, openTPM{})
	if err != nil {
		return nil, err
	}
	chip := transportFunc(func(command []byte) ([]byte, error) { return ipc.Call(ctx, relay, sendToTPM{command}) })

	var binding tpm.Binding
	var root tpm.Secret
	var done closeTPM
	if len(stored) == 0 {
		if binding, root, err = tpm.Enroll(chip, options); err == nil {
			done.NewBinding, err = json.Marshal(binding)
		}
	} else if err = json.Unmarshal(stored, &binding); err == nil {
		root, err = tpm.Derive(chip, binding, options)
	}
	_, closeErr := ipc.Call(ctx, relay, done)
	if err == nil {
		err = closeErr
	}
	return (*[32]byte)(&root), err
}

type transportFunc func([]byte) ([]byte, error)

func (f transportFunc) Send(command []byte) ([]byte, error) { return f(command) }
