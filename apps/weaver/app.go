// Package weaver is the trusted app that gives out a stored value only for its
// key, and throttles the guessing of keys slot by slot. Its protocol is in
// package wire, and its client in host/hal.
package weaver

import (
	"context"

	"github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/throttle"
)

// Settings are what the platform starts the app with.
type Settings struct {
	Policy throttle.Policy
}

// App returns the app.
func App() tee.App {
	return tee.App{
		Manifest: tee.Manifest{
			Name:  "weaver",
			UUID:  ipc.MustUUID("6d1f7a52-93c4-4b0e-8a57-2e9b5c40d7f3"),
			Ports: []ipc.Port{{Name: wire.Port, NonSecure: true}},
		},
		Start: func(_ context.Context, env *tee.Env) error {
			var settings Settings
			if err := env.Settings(&settings); err != nil {
				return err
			}
			w := &weaver{policy: settings.Policy, clock: env.Clock, files: securestorage.NewCache(securestorage.NewClient(env.Bus))}
			return env.Bus.Serve(wire.Port, w.mux())
		},
	}
}
