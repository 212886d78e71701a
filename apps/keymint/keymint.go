// Package keymint is the trusted app that keeps Android's keys, and uses them
// only as each key's parameters allow.
//
// The normal world speaks package wire to it, usually through hal.KeyMint, and
// must make a HAL's boot-time calls before it can use keys. docs/keymint.md lists
// the operations, tags and limits.
//
// KeyMint also holds the key that signs auth tokens. That key is random until
// the shared secret is agreed, and random again after a crash, so no token
// outlives the process that could check it.
package keymint

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/swtee/swtee/apps/keymint/internal/ta"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/authtoken"
)

// maxMessage fits 1 MiB of input and the rest of its request.
const maxMessage = 1<<20 + 4096

// Settings are what the launcher gives the app. There are none so far.
type Settings struct{}

// App returns the app. Only the listed apps can fetch the token key. The device
// must make KeyMint a party to the shared secret, in hwkey.NewService.
func App(tokenKeyHolders ...ipc.UUID) tee.App {
	id := ipc.MustUUID("5f902ace-5e5c-4cd8-ae54-87b88c22ddaf")
	// KeyMint lists itself, because an empty list would admit every app.
	holders := slices.Concat([]ipc.UUID{id}, tokenKeyHolders)
	return tee.App{
		Manifest: tee.Manifest{Name: "keymint", UUID: id, Ports: []ipc.Port{
			{Name: wire.Port, NonSecure: true, Secure: true, MaxMessage: maxMessage},
			{Name: authtoken.KeyPort, Secure: true, Allow: holders},
			{Name: authtoken.CheckPort, Secure: true},
		}},
		Start: start,
	}
}

func start(ctx context.Context, env *tee.Env) error {
	deviceKey, err := env.DeriveKey(ctx, "key blobs")
	if err != nil {
		return fmt.Errorf("deriving the key for blobs: %w", err)
	}
	agreementKey, err := env.AgreementKey(ctx)
	if err != nil {
		return fmt.Errorf("fetching the pre-shared key: %w", err)
	}
	app, err := ta.New(ta.Platform{
		Clock: env.Clock, Random: rand.Reader, Storage: securestorage.NewClient(env.Bus), Memory: env, Compute: env.Compute,
		DeviceKey: deviceKey, AgreementKey: agreementKey,
	})
	if err != nil {
		return err
	}
	return errors.Join(
		env.Bus.Serve(authtoken.KeyPort, app.TokenKeyMux()),
		env.Bus.Serve(authtoken.CheckPort, app.TokenCheckMux()),
		env.Bus.Serve(wire.Port, app.Mux()),
	)
}
