package device

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
)

// loadSettings reads a settings file that a client has named. A pipe could block, and
// one of the client's descriptors would be taken for this process's.
func loadSettings(path string) (settings.Settings, error) {
	refuse := func(cause string) (settings.Settings, error) {
		return settings.Settings{}, &ipc.Error{Kind: control.ErrInvalid.Kind, Cause: cause, Remedy: "the device runs on as it was; name a valid settings file"}
	}
	folder := filepath.Dir(path)
	descriptor := folder == "/dev" || folder == "/dev/fd" || strings.HasPrefix(path, "/proc/")
	if info, err := os.Stat(path); !filepath.IsAbs(path) || descriptor || err == nil && !info.Mode().IsRegular() {
		return refuse(fmt.Sprintf("the device reads the settings itself, so %q must be the absolute path of a regular file", path))
	}
	chosen, err := settings.Load(path)
	if err != nil {
		return refuse(err.Error())
	}
	return chosen, nil
}

// changeSettings returns what a request makes of the present settings.
func changeSettings(base settings.Settings, r control.RebootSetRequest) (_ settings.Settings, err error) {
	if r.Path != "" {
		if base, err = loadSettings(r.Path); err != nil {
			return base, err
		}
	}
	changed, err := base.Change(r.Dir, r.Changes...)
	if err != nil {
		return base, &ipc.Error{Kind: control.ErrInvalid.Kind, Cause: err.Error(), Remedy: "the device runs on as it was; " + ipc.AsError(err).Remedy}
	}
	return changed, nil
}

// checkSettings finds, with the power still on, what the next boot would refuse.
func checkSettings(ctx context.Context, m *machine, b *boot, chosen settings.Settings) error {
	if err := checkPolicies(chosen); err != nil {
		return err
	}
	if err := b.fixed.allows(chosen); err != nil {
		return err
	}
	var running []tee.Status
	for _, builtIn := range builtInApps(chosen, m.config.Guest != nil) {
		running = append(running, tee.Status{Name: builtIn.app.Name, UUID: builtIn.app.UUID})
	}
	for _, own := range ownApps(chosen, m.config.Rig) {
		spec, err := own.spec(ctx, b.apps.launcher, running)
		if err != nil {
			return err
		}
		running = append(running, tee.Status{Name: spec.App.Name, UUID: spec.App.UUID})
	}
	return nil
}
