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

	"github.com/swtee/swtee/apps/keymint/internal/authority"
	"github.com/swtee/swtee/apps/keymint/internal/ta"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/authtoken"
)

// maxMessage fits 1 MiB of input and the rest of its request.
const maxMessage = 1<<20 + 4096

// Settings are what the launcher gives the app. The zero value attests with a
// chain of three, under a root of the device's own.
type Settings struct {
	// FactoryChain puts an intermediate between the root and the batch key.
	FactoryChain bool
	// ExpiredIntermediate ends the life of one certificate in the middle of each chain.
	ExpiredIntermediate bool
	// NoBatchKey leaves attesting to provisioned keys and the caller's own.
	NoBatchKey bool
	// AnyDevice has the stand-in for a provisioning server certify other devices' keys too.
	AnyDevice bool
	// AttestationVersion, if not zero, is another schema to attest in.
	AttestationVersion int32
	// Root, if set, takes the place of the device's own. A StrongBox needs none.
	Root *Root
	// AttestInSoftware has the TEE attest at the software level, as an emulator does.
	AttestInSoftware bool
}

// A Root is a self-signed certificate in DER, and its private key in PKCS #8.
type Root struct{ Certificate, Key []byte }

func (s Settings) attestation() ta.Attestation {
	chains := authority.Options{Intermediate: s.FactoryChain, Expired: s.ExpiredIntermediate, AnyDevice: s.AnyDevice}
	if s.Root != nil {
		chains.Root, chains.RootKey = s.Root.Certificate, s.Root.Key
	}
	return ta.Attestation{Chains: chains, NoBatchKey: s.NoBatchKey, Version: s.AttestationVersion, InSoftware: s.AttestInSoftware}
}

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
			{Name: authority.Port, Secure: true, Allow: []ipc.UUID{StrongBox().UUID}},
		}},
		Start: startTEE,
	}
}

// StrongBox returns a second KeyMint, with a secure element's limits and keys of
// its own. It must be a party to the shared secret too, and runs beside [App],
// which certifies its attestation keys.
func StrongBox() tee.App {
	return tee.App{
		Manifest: tee.Manifest{Name: "strongbox", UUID: ipc.MustUUID(wire.StrongBoxUUID), Ports: []ipc.Port{
			{Name: wire.StrongBoxPort, NonSecure: true, Secure: true, MaxMessage: maxMessage},
		}},
		Start: startStrongBox,
	}
}

func startTEE(ctx context.Context, env *tee.Env) error {
	platform, err := newPlatform(ctx, env)
	if err != nil {
		return err
	}
	platform.Clock = env.Clock
	app, err := ta.New(ta.TEE(), platform)
	if err != nil {
		return err
	}
	return errors.Join(
		env.Bus.Serve(authtoken.KeyPort, app.TokenKeyMux()),
		env.Bus.Serve(authtoken.CheckPort, app.TokenCheckMux()),
		env.Bus.Serve(authority.Port, app.FactoryMux()),
		env.Bus.Serve(wire.Port, app.Mux()),
	)
}

func startStrongBox(ctx context.Context, env *tee.Env) error {
	platform, err := newPlatform(ctx, env)
	if err != nil {
		return err
	}
	factory := env.Bus.Client(authority.Port, ipc.Dialect{}, tee.CallTimeout)
	platform.Enroll = func(ctx context.Context, e authority.Enrollment) (authority.Certificates, error) {
		return ipc.Call(ctx, factory, e)
	}
	app, err := ta.New(ta.StrongBox(), platform)
	if err != nil {
		return err
	}
	return env.Bus.Serve(wire.StrongBoxPort, app.Mux())
}

// newPlatform returns what both kinds of KeyMint run on.
func newPlatform(ctx context.Context, env *tee.Env) (none ta.Platform, _ error) {
	var settings Settings
	if err := env.Settings(&settings); err != nil {
		return none, err
	}
	deviceKey, err := env.DeriveKey(ctx, "key blobs")
	if err != nil {
		return none, fmt.Errorf("deriving the key for blobs: %w", err)
	}
	agreementKey, err := env.AgreementKey(ctx)
	if err != nil {
		return none, fmt.Errorf("fetching the pre-shared key: %w", err)
	}
	return ta.Platform{
		Random: rand.Reader, Storage: securestorage.NewClient(env.Bus), Memory: env, Compute: env.Compute,
		DeviceKey: deviceKey, AgreementKey: agreementKey, Attestation: settings.attestation(),
	}, nil
}
