// Package confirmationui is the trusted app that signs what a user has confirmed,
// so that the token key need not leave the secure world. It shows no dialog: in
// Cuttlefish another host process does, and is believed. Only `swtee secure-env`
// runs it, and gives the guest no way to reach it.
package confirmationui

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"

	"github.com/swtee/swtee/apps/confirmationui/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/authtoken"
)

// label starts all that is signed here, so that no caller gets an auth token's MAC.
const label = "confirmation token"

// App returns the app. KeyMint must list it among the holders of the token key.
func App() tee.App {
	return tee.App{
		Manifest: tee.Manifest{
			Name:  "confirmationui",
			UUID:  ipc.MustUUID("e5418b0d-72c9-4a36-8f1e-5c09b6d3a4f8"),
			Ports: []ipc.Port{{Name: wire.Port, NonSecure: true, MaxMessage: 2 * wire.MaxMessage}},
		},
		Start: func(_ context.Context, env *tee.Env) error {
			mux := new(ipc.Mux)
			ipc.Handle(mux, signer{env.TokenKey}.sign)
			return env.Bus.Serve(wire.Port, mux)
		},
	}
}

type signer struct {
	tokenKey func(context.Context) (authtoken.Key, error)
}

func (s signer) sign(ctx context.Context, r wire.SignRequest) (token [32]byte, _ error) {
	if len(r.Message) > wire.MaxMessage {
		return token, fmt.Errorf("a confirmed message has at most %d bytes", wire.MaxMessage)
	}
	key, err := s.tokenKey(ctx)
	if err != nil {
		return token, err
	}
	defer clear(key[:])
	mac := hmac.New(sha256.New, key[:])
	mac.Write([]byte(label))
	mac.Write(r.Message)
	return [32]byte(mac.Sum(nil)), nil
}
