package device

import (
	"context"
	"fmt"
	"log/slog"
	"path"
	"slices"
	"time"

	"github.com/swtee/swtee/host/internal/account"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/fingerprintsvc"
	"github.com/swtee/swtee/host/internal/gatekeepersvc"
	"github.com/swtee/swtee/host/internal/keystoresvc"
	"github.com/swtee/swtee/host/internal/locksvc"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/host/settings"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee/throttle"
)

// android is the services of one boot's normal world.
type android struct {
	bus          *ipc.Bus
	disk         disk.FS
	clock        service.Clock
	log          *slog.Logger
	storageAdmin *ipc.Client
	faults       *faultLog

	endpoints []*ipc.Endpoint
	ports     []ipc.Port
}

func newAndroid(m *machine, clock service.Clock) *android {
	admin := ipc.NewClient(calls.DialApp(m.platform, boardwire.StorageAdminPort, "secure storage"), ipc.Dialect{})
	return &android{bus: m.bus, disk: m.disk, clock: clock, log: m.config.Log, storageAdmin: admin, faults: m.faults}
}

// start starts the services. The lock screen is last, since it may need the
// others to finish a change that a power cut interrupted.
func (a *android) start(ctx context.Context, chosen settings.Settings, f fixed) error {
	accounts := account.New("", throttle.Policy{}, a.clock.Date)
	if shared := chosen.Account; shared != nil {
		if err := shared.Policy.Check(); err != nil {
			return fmt.Errorf("the account's policy: %w", err)
		}
		accounts = account.New(shared.Store, shared.Policy, a.clock.Date)
	}
	if err := followLastStart(a.disk, chosen, accounts, a.log); err != nil {
		return err
	}
	lock := locksvc.Config{Lock: chosen.Lock, GatekeeperPolicy: f.Gatekeeper, WeaverPolicy: f.Weaver}
	keys := keystoresvc.Config{System: bootInfo(chosen), StrongBox: chosen.StrongBox, Attestation: chosen.Attestation}
	for _, s := range []struct {
		name       string
		maxMessage int
		start      func(service.Env) error
	}{
		{calls.Keystore, keystoresvc.MaxMessage, func(env service.Env) error { return keystoresvc.Start(env, keys) }},
		{calls.Gatekeeperd, 0, gatekeepersvc.Start},
		{calls.Fingerprintd, 0, func(env service.Env) error { return fingerprintsvc.Start(env, accounts) }},
		{calls.LockSettings, 0, func(env service.Env) error { return locksvc.Start(ctx, env, lock, accounts) }},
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
	return service.Env{
		Bus: endpoint, Files: files, Clock: a.clock, Log: a.log.With("service", name),
		CheckStorage: a.checkStorage, CheckRoom: a.checkRoom, AnchorFailed: a.anchorFailed,
		LabStruck: func(since time.Time) bool { return a.faults.commandsSince(since) != nil },
	}, nil
}

// checkStorage has secure storage ask its hardware, and recover if that is back.
func (a *android) checkStorage(ctx context.Context) error {
	status, err := ipc.Call(ctx, a.storageAdmin, boardwire.StorageStatusRequest{})
	if err != nil {
		return securestorage.ErrUnavailable.With("%v", err)
	}
	if status.Fault != "" {
		return securestorage.ErrUnavailable.With("%s", status.Fault)
	}
	return nil
}

// keptForUnlocks is how many blocks of storage's reserve no recovery token may take.
const keptForUnlocks = 8

func (a *android) checkRoom(ctx context.Context) error {
	status, err := ipc.Call(ctx, a.storageAdmin, boardwire.StorageStatusRequest{})
	if err == nil && status.Fault == "" && status.Reserve <= keptForUnlocks {
		return securestorage.ErrFull.With("its last blocks are kept for unlocking")
	}
	return err
}

func (a *android) anchorFailed(ctx context.Context) bool {
	failed, err := ipc.Call(ctx, a.storageAdmin, boardwire.AnchorFailedRequest{})
	return err == nil && failed
}

// close stops the services, last first.
func (a *android) close() {
	for _, endpoint := range slices.Backward(a.endpoints) {
		endpoint.Close()
	}
	a.storageAdmin.Close()
}
