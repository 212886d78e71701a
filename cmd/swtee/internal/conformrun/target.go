package conformrun

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/conform"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/ipc"
)

// A Target is what the cases run on.
type Target struct {
	conform.Target
	// These are set only for an outside one.
	services []service
	links    []io.Closer
	lab      *commandLab
	isLegacy bool
}

// Close hangs up.
func (t *Target) Close() {
	for _, link := range t.links {
		link.Close()
	}
}

// offers reports whether the target has the service that a case is about.
func (t *Target) offers(c conform.Case) bool {
	service, rest, _ := strings.Cut(c.Name, "/")
	isAboutOtherWire := t.isLegacy && strings.HasPrefix(rest, "wire/")
	return map[string]bool{
		"gatekeeper": t.Gatekeeper != nil && !isAboutOtherWire,
		"weaver":     t.Weaver != nil, "keymint": t.KeyMint != nil, "strongbox": t.StrongBox != nil, "rpmb": t.RPMB != nil,
	}[service]
}

// check returns why no more cases can be run, if that is so.
func (t *Target) check(ctx context.Context) error {
	if t.lab != nil && t.lab.broken != nil {
		return t.lab.broken
	}
	for _, s := range t.services {
		if err := s.greet(ctx); err != nil {
			return err
		}
	}
	return nil
}

func refuseToDestroy(what string) error {
	return usage.Wrap(ipc.WithHint(errors.New("the cases would destroy the users and keys of "+what), "pass --destructive, or try `swtee run -- swtee conform`"))
}

// DeviceTarget returns the running device in dir, ready for the cases. Unless
// destructive is set, it must be a lab device.
func DeviceTarget(ctx context.Context, dir string, destructive bool) (*Target, error) {
	control := deviceclient.Connect(dir)
	status, err := control.Status(ctx)
	if err != nil {
		return nil, err
	}
	if !status.Lab && !destructive {
		return nil, refuseToDestroy("a device that is not a lab")
	}
	gatekeeper, weaver, err := control.Policies(ctx)
	if err != nil {
		return nil, err
	}
	target := conform.Target{
		Gatekeeper: deviceclient.Socket(dir, "gatekeeper"), Weaver: deviceclient.Socket(dir, "weaver"), KeyMint: deviceclient.Socket(dir, "keymint"),
		GatekeeperPolicy: &gatekeeper, WeaverPolicy: &weaver, ManualClock: status.ManualClock,
	}
	if slices.ContainsFunc(status.Apps, func(app deviceclient.AppStatus) bool { return app.UUID == ipc.MustUUID(wire.StrongBoxUUID) }) {
		target.StrongBox = deviceclient.Socket(dir, "strongbox")
	}
	if status.Lab {
		target.Lab = bootingLab{control, target}
	}
	return &Target{Target: target}, bootIfNeeded(ctx, target)
}
