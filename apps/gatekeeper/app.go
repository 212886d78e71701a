// Package gatekeeper is the trusted app that checks passwords, throttles the
// guessing of them, and signs an auth token for each right one. Its protocol is
// in package wire, and its client in host/hal.
package gatekeeper

import (
	"context"
	"crypto/rand"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/throttle"
)

// Settings are what the platform starts the app with.
type Settings struct {
	Policy throttle.Policy
	// SharedSecret has the token key come by ISharedSecret, not over the bus.
	SharedSecret bool
}

// App returns the app, under the UUID that it has in Trusty.
func App() tee.App {
	return tee.App{
		Manifest: tee.Manifest{
			Name:  "gatekeeper",
			UUID:  ipc.MustUUID("38ba0cdc-df0e-11e4-9869-233fb6ae4795"),
			Ports: []ipc.Port{{Name: wire.Port, NonSecure: true}},
		},
		Start: start,
	}
}

func start(ctx context.Context, env *tee.Env) error {
	var settings Settings
	if err := env.Settings(&settings); err != nil {
		return err
	}
	passwordKey, err := env.DeriveKey(ctx, "password key")
	if err != nil {
		return err
	}
	g := &gatekeeper{
		policy: settings.Policy, clock: env.Clock, random: rand.Reader,
		passwordKey: passwordKey, tokenKey: env.TokenKey,
		records: records{securestorage.NewCache(securestorage.NewClient(env.Bus))},
	}
	if settings.SharedSecret {
		preShared, err := env.AgreementKey(ctx)
		if err != nil {
			return err
		}
		if g.agreement, err = newAgreement(preShared, g.random); err != nil {
			return err
		}
		g.tokenKey = g.agreement.tokenKey
	}
	return env.Bus.Serve(wire.Port, g.mux())
}
