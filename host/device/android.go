package device

import (
	"context"
	"fmt"
	"log/slog"
	"path"
	"slices"

	"github.com/swtee/swtee/host/internal/account"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/fingerprintsvc"
	"github.com/swtee/swtee/host/internal/gatekeepersvc"
	"github.com/swtee/swtee/host/internal/keystoresvc"
	"github.com/swtee/swtee/host/internal/locksvc"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
)

// android is the services of one boot's normal world.
type android struct {
	bus   *ipc.Bus
	disk  disk.FS
	clock service.Clock
	log   *slog.Logger

	endpoints []*ipc.Endpoint
	ports     []ipc.Port
}

// start starts the services. The lock screen is last, since it may need the
// others to finish a change that a power cut interrupted.
func (a *android) start(ctx context.Context, chosen settings.Settings) error {
	var accounts *account.Store
	if shared := chosen.Account; shared != nil {
		if err := shared.Policy.Check(); err != nil {
			return fmt.Errorf("the account's policy: %w", err)
		}
		accounts = account.New(shared.Store, shared.Policy, a.clock.Date)
	}
	for _, s := range []struct {
		name       string
		maxMessage int
		start      func(service.Env) error
	}{
		{calls.Keystore, keystoresvc.MaxMessage, keystoresvc.Start},
		{calls.Gatekeeperd, 0, gatekeepersvc.Start},
		{calls.Fingerprintd, 0, func(env service.Env) error { return fingerprintsvc.Start(env, accounts) }},
		{calls.LockSettings, 0, func(env service.Env) error { return locksvc.Start(ctx, env, chosen.Lock, accounts) }},
	} {
		env, err := a.newEnv(s.name, s.maxMessage)
		if err != nil {
			return err
		}
		if err := s.start(env); err != nil {
			return fmt.Errorf("starting %s: %w", s.name, err)
		}
	}
	return nil
}

func (a *android) newEnv(name string, maxMessage int) (service.Env, error) {
	port := ipc.Port{Name: calls.Port(name), NonSecure: true, MaxMessage: maxMessage}
	endpoint, err := join(a.bus, ipc.Identity{Name: name}, port)
	if err != nil {
		return service.Env{}, err
	}
	a.endpoints = append(a.endpoints, endpoint)
	a.ports = append(a.ports, port)
	files := service.Folder{Disk: a.disk, Path: path.Join(statedir.HostDir, name)}
	return service.Env{Bus: endpoint, Files: files, Clock: a.clock, Log: a.log.With("service", name)}, nil
}

// close stops the services, last first.
func (a *android) close() {
	for _, endpoint := range slices.Backward(a.endpoints) {
		endpoint.Close()
	}
}
