package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/swtee/swtee/host/internal/testhardware"
	"github.com/swtee/swtee/host/settings"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
)

// reservedNames are the built-in parties of the bus and sockets under run/,
// including those that --bare leaves out.
func reservedNames() []string {
	return []string{
		"platform", "init", "client", "rpmb", "control", "hwkey", "storage", "keymint", "gatekeeper", "weaver",
		"fingerprint", "gatekeeperd", "keystore", "locksettings", "fingerprintd",
	}
}

// An ownApp is an app that is not built in.
type ownApp struct {
	settings.App
	code *tee.App // if it runs on goroutines, in place of the program at Path
}

// ownApps returns the apps that the settings name, and then a test's others.
func ownApps(chosen settings.Settings, hardware *testhardware.Hardware) (apps []ownApp) {
	for _, app := range chosen.Apps {
		apps = append(apps, ownApp{App: app})
	}
	if hardware == nil {
		return apps
	}
	for _, code := range hardware.Apps {
		i := slices.IndexFunc(apps, func(app ownApp) bool { return app.UUID == code.UUID && app.code == nil })
		if i < 0 {
			apps = append(apps, ownApp{settings.App{UUID: code.UUID}, &code})
		} else {
			apps[i].code = &code
		}
	}
	return apps
}

// spec says how to run the app, if it may run beside the others.
func (a ownApp) spec(ctx context.Context, launcher *tee.Launcher, running []tee.Status) (spec tee.Spec, err error) {
	if a.code != nil {
		spec.App = *a.code
	} else {
		spec.Path, spec.Memory = a.Path, a.Memory
		spec.App.Manifest, err = launcher.Describe(ctx, a.Path)
		if err != nil {
			return spec, err
		}
	}
	if a.code != nil && a.code.Start == nil {
		return spec, refuseApp(spec, errors.New("it has no Start"))
	}
	if err := checkManifest(spec.App.Manifest, a.App, running); err != nil {
		return spec, refuseApp(spec, err)
	}
	return spec, nil
}

func refuseApp(spec tee.Spec, err error) error {
	return ipc.WithHint(fmt.Errorf("the app %s: %w", cmp.Or(spec.Path, spec.App.Name), err),
		"change the app's manifest, or its entry in the settings")
}

func startOwnApp(ctx context.Context, apps *appSet, app ownApp) error {
	spec, err := app.spec(ctx, apps.launcher, apps.statuses())
	if err != nil {
		return err
	}
	instance, err := apps.spawn(spec)
	if err != nil {
		return refuseApp(spec, err)
	}
	if err := instance.Start(ctx, struct{}{}); err != nil {
		return fmt.Errorf("the app %s: %w", spec.App.Name, err)
	}
	return nil
}

// checkManifest keeps an app from passing for another. A UUID is the key to an
// app's secrets, so it comes from the device's owner, not from the app.
func checkManifest(manifest tee.Manifest, app settings.App, running []tee.Status) error {
	if manifest.UUID != app.UUID {
		return fmt.Errorf("it claims the UUID %s, and the settings give it %s", manifest.UUID, app.UUID)
	}
	taken := []ipc.Identity{boardwire.Platform(), {Name: "the normal world"}}
	for _, other := range running {
		taken = append(taken, ipc.Identity{Name: other.Name, UUID: other.UUID})
	}
	for _, other := range taken {
		if other.UUID == manifest.UUID {
			return fmt.Errorf("the UUID %s belongs to %s", other.UUID, other.Name)
		}
	}
	if isBuiltIn(manifest.UUID) {
		return fmt.Errorf("the UUID %s belongs to a built-in app", manifest.UUID)
	}
	reserved := reservedNames()
	for _, other := range running {
		if isBuiltIn(other.UUID) { // such as the StrongBox, whose name is free on a device without one
			reserved = append(reserved, other.Name)
		}
	}
	if slices.Contains(reserved, manifest.Name) {
		return fmt.Errorf("the name %s is reserved", manifest.Name)
	}
	for _, port := range manifest.Ports {
		if control.SocketName(port.Name) != port.Name || slices.Contains(reserved, port.Name) {
			return fmt.Errorf("the port name %.80q is reserved", port.Name)
		}
	}
	return nil
}
