package device

import (
	"slices"

	"github.com/swtee/swtee/apps/confirmationui"
	"github.com/swtee/swtee/apps/fingerprint"
	"github.com/swtee/swtee/apps/gatekeeper"
	"github.com/swtee/swtee/apps/hwkey"
	"github.com/swtee/swtee/apps/keymint"
	"github.com/swtee/swtee/apps/oemlock"
	"github.com/swtee/swtee/apps/storage"
	"github.com/swtee/swtee/apps/weaver"
	"github.com/swtee/swtee/host/settings"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
)

// A builtInApp is a trusted app that a device runs on top of hwkey and storage.
type builtInApp struct {
	app          tee.App
	settings     func(fixed) any // is encoded for the app's Env.Settings
	sharesSecret bool            // is a party to ISharedSecret
}

// builtInApps returns the apps that a device with these settings runs, with or
// without a virtual machine to serve.
func builtInApps(chosen settings.Settings, hasGuest bool) []builtInApp {
	tokenKeyHolders := append(grantedTokenKey(chosen), gatekeeper.App().UUID, fingerprint.App().UUID, confirmationui.App().UUID)
	apps := []builtInApp{{
		app:          keymint.App(tokenKeyHolders...),
		settings:     func(fixed) any { return keyMintSettings(chosen.Attestation) },
		sharesSecret: true,
	}, {
		app: gatekeeper.App(),
		settings: func(f fixed) any {
			return gatekeeper.Settings{Policy: f.Gatekeeper, SharedSecret: chosen.SharedSecret}
		},
		sharesSecret: true,
	}, {
		app:      weaver.App(),
		settings: func(f fixed) any { return weaver.Settings{Policy: f.Weaver} },
	}, {
		app: fingerprint.App(),
		settings: func(f fixed) any {
			return fingerprint.Settings{Policy: f.Fingerprint, PasswordEndsLockout: chosen.Lock.StrongAuth}
		},
	}}
	if chosen.StrongBox {
		attestation := chosen.Attestation
		attestation.Root, attestation.RootKey = nil, nil // only the TEE's KeyMint signs with it
		apps = append(apps, builtInApp{
			app:          keymint.StrongBox(),
			settings:     func(fixed) any { return keyMintSettings(attestation) },
			sharesSecret: true,
		})
	}
	if hasGuest {
		none := func(fixed) any { return struct{}{} }
		apps = append(apps, builtInApp{app: oemlock.App(), settings: none}, builtInApp{app: confirmationui.App(), settings: none})
	}
	return apps
}

func keyMintSettings(a settings.Attestation) keymint.Settings {
	s := keymint.Settings{
		FactoryChain: a.Chain != settings.ChainSimple, ExpiredIntermediate: a.ExpiredIntermediate,
		NoBatchKey: a.NoBatchKey, AnyDevice: a.AnyDevice, AttestationVersion: a.Version, AttestInSoftware: a.InSoftware,
	}
	if a.Root != nil {
		s.Root = &keymint.Root{Certificate: a.Root, Key: a.RootKey}
	}
	return s
}

// sharedSecretParties lists the apps to which hwkey gives the pre-shared key.
func sharedSecretParties(chosen settings.Settings) (parties []ipc.UUID) {
	for _, builtIn := range builtInApps(chosen, false) {
		if builtIn.sharesSecret {
			parties = append(parties, builtIn.app.UUID)
		}
	}
	return parties
}

// everyBuiltInApp returns each app that this program holds.
func everyBuiltInApp() []tee.App {
	apps := []tee.App{hwkey.App(), storage.App(nil)}
	for _, builtIn := range builtInApps(settings.Settings{StrongBox: true}, true) {
		apps = append(apps, builtIn.app)
	}
	return apps
}

// isBuiltIn reports whether a UUID is the platform's or a built-in app's.
func isBuiltIn(uuid ipc.UUID) bool {
	return uuid == boardwire.Platform().UUID || slices.ContainsFunc(everyBuiltInApp(), func(app tee.App) bool { return app.UUID == uuid })
}

// RunApp returns at once, unless a device started this process to run one of
// its built-in apps. Then it runs that app, and never returns.
func RunApp() {
	if tee.Launched() {
		tee.Main(everyBuiltInApp()...)
	}
}
