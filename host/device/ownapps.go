package device

import (
	"context"
	"fmt"
	"slices"

	"github.com/swtee/swtee/host/settings"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/statedir"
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

// startOwnApp runs an app that the settings name.
func startOwnApp(ctx context.Context, apps *appSet, app settings.App) error {
	manifest, err := apps.launcher.Describe(ctx, app.Path)
	if err != nil {
		return err
	}
	refuse := func(err error) error {
		return &ipc.Error{Cause: fmt.Sprintf("the app %s: %v", app.Path, err), Remedy: "change the app's manifest, or its entry in the settings"}
	}
	if err := checkManifest(manifest, app, apps.statuses()); err != nil {
		return refuse(err)
	}
	instance, err := apps.spawn(tee.Spec{App: tee.App{Manifest: manifest}, Path: app.Path, Memory: app.Memory})
	if err != nil {
		return refuse(err)
	}
	if err := instance.Start(ctx, struct{}{}); err != nil {
		return fmt.Errorf("the app %s: %w", manifest.Name, err)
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
		if statedir.SocketName(port.Name) != port.Name || slices.Contains(reserved, port.Name) {
			return fmt.Errorf("the port name %.80q is reserved", port.Name)
		}
	}
	return nil
}
