package device

import (
	"github.com/swtee/swtee/apps/fingerprint"
	"github.com/swtee/swtee/apps/gatekeeper"
	"github.com/swtee/swtee/apps/keymint"
	"github.com/swtee/swtee/apps/weaver"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
)

// A builtInApp is a trusted app that every device runs on top of hwkey and storage.
type builtInApp struct {
	tee.App
	settings     func(*boot) any
	sharesSecret bool // is a party to ISharedSecret
}

// builtInApps returns the apps in the order in which they start. The guests may
// fetch the token key, as the built-in authenticators may.
func builtInApps(guests []ipc.UUID) []builtInApp {
	return []builtInApp{
		{keymint.App(append(guests, gatekeeper.App().UUID, fingerprint.App().UUID)...), func(*boot) any { return keymint.Settings{} }, true},
		{gatekeeper.App(), func(b *boot) any {
			return gatekeeper.Settings{Policy: b.fixed.Gatekeeper, SharedSecret: b.config.Settings.SharedSecret}
		}, true},
		{weaver.App(), func(b *boot) any { return weaver.Settings{Policy: b.fixed.Weaver} }, false},
		{fingerprint.App(), func(b *boot) any { return fingerprint.Settings{Policy: b.fixed.Fingerprint} }, false},
	}
}

// RunApp returns at once, unless a device started this process to run one of
// its built-in apps. Then it runs that app, and never returns.
func RunApp() {
	if !tee.Launched() {
		return
	}
	apps := []tee.App{hwkeyApp(), storageApp(nil)}
	for _, app := range builtInApps(nil) {
		apps = append(apps, app.App)
	}
	tee.Main(apps...)
}
