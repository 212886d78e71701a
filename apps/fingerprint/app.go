// Package fingerprint is the trusted app that matches fingers, locks out after
// too many strangers, and signs an auth token for each match. Its sensor is
// virtual: a finger is a name. Its protocol is in package wire, and its client
// in host/hal.
package fingerprint

import (
	"context"
	"crypto/rand"

	"github.com/swtee/swtee/apps/fingerprint/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/throttle"
)

// Settings are what the platform starts the app with.
type Settings struct {
	Policy throttle.Policy
	// PasswordEndsLockout admits [wire.ResetLockoutRequest].
	PasswordEndsLockout bool
}

// App returns the app.
func App() tee.App {
	return tee.App{
		Manifest: tee.Manifest{
			Name:  "fingerprint",
			UUID:  ipc.MustUUID("b4e2c7a9-5d13-4f68-9c0a-83f1d6e25b47"),
			Ports: []ipc.Port{{Name: wire.Port, NonSecure: true}},
		},
		Start: func(_ context.Context, env *tee.Env) error {
			var settings Settings
			if err := env.Settings(&settings); err != nil {
				return err
			}
			m := &matcher{
				policy: settings.Policy, resettable: settings.PasswordEndsLockout,
				clock: env.Clock, random: rand.Reader, tokens: env, files: securestorage.NewClient(env.Bus),
			}
			return env.Bus.Serve(wire.Port, m.mux())
		},
	}
}
