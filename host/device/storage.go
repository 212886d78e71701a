package device

import (
	"context"
	"fmt"
	"time"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
)

// storageAdminPort is how the platform asks after secure storage.
const storageAdminPort = "swtee.storage.admin"

// storagePatience is how long the platform waits there. It outlasts one exchange
// with a silent RPMB device, so that the status can name that as the cause.
const storagePatience = 6 * time.Second

// storageUUID is the one that the service has in Trusty.
func storageUUID() ipc.UUID { return ipc.MustUUID("cea8706d-6cb4-49f3-b994-29e0e478bd29") }

type storageSettings struct{ Create, Erase, Anchored bool }

func (b *boot) storageSettings(erase bool) storageSettings {
	id := b.currentIdentity()
	return storageSettings{Create: id.Phase == making, Erase: erase, Anchored: id.Anchor != nil || b.config.Anchor}
}

type storageStatusRequest struct{}

func (storageStatusRequest) Op() ipc.Op[securestorage.Status] {
	return ipc.Op[securestorage.Status]{Code: 1, Name: "status"}
}

// storageApp runs secure storage. Its files are the tamper-detect file and,
// unless the RPMB device is outside, the RPMB image: the emulated chip shares
// this process, which saves two hops on every write.
func storageApp(relay func(rpmb.Transport) rpmb.Transport) tee.App {
	return tee.App{
		Manifest: tee.Manifest{Name: "storage", UUID: storageUUID(), Ports: []ipc.Port{
			{Name: securestorage.Port, Secure: true, MaxMessage: 2 << 20},
			{Name: storageAdminPort, Secure: true, Allow: []ipc.UUID{platform().UUID}},
		}},
		Start: func(ctx context.Context, env *tee.Env) error { return startStorage(ctx, env, relay) },
	}
}

func startStorage(ctx context.Context, env *tee.Env, relay func(rpmb.Transport) rpmb.Transport) (err error) {
	var settings storageSettings
	if err := env.Settings(&settings); err != nil {
		return err
	}
	// Set-up sends the RPMB key in the clear, so a crash must not repeat it.
	if err := env.Recall(&settings); err != nil {
		return err
	}
	config := securestorage.Config{Host: env.Files[0], Create: settings.Create}
	chip, err := rpmbTransport(env)
	if err != nil {
		return err
	}
	if config.RPMB = chip; relay != nil {
		config.RPMB = relay(chip)
	}
	// Only the platform can arm faults, and it does so only on a lab device.
	faults := &saboteur{Transport: config.RPMB, platform: env.Bus.Client(powerPort, ipc.Dialect{}, 0), armed: map[int]WriteFault{}}
	config.RPMB = tracedRPMB{faults, env.Bus}
	if config.RPMBKey, err = env.DeriveKey(ctx, "rpmb key"); err != nil {
		return err
	}
	if config.Key, err = env.DeriveKey(ctx, "storage key"); err != nil {
		return err
	}
	if settings.Erase {
		return securestorage.Erase(ctx, config)
	}
	service, err := openStorage(ctx, env.Bus, config, settings.Anchored)
	if err != nil {
		return fmt.Errorf("opening secure storage: %w", err)
	}
	if err := env.Remember(storageSettings{Anchored: settings.Anchored}); err != nil {
		return err
	}
	admin := &ipc.Mux{Untraced: true}
	ipc.Handle(admin, func(ctx context.Context, _ storageStatusRequest) (securestorage.Status, error) {
		return service.Status(ctx), nil
	})
	faults.handle(admin, service, chip)
	if err := env.Bus.Serve(storageAdminPort, admin); err != nil {
		return err
	}
	return env.Bus.Serve(securestorage.Port, service.Mux())
}

func rpmbTransport(env *tee.Env) (rpmb.Transport, error) {
	if len(env.Files) == 1 {
		return relayedRPMB{env.Bus.Client(rpmbPort, ipc.Dialect{}, 0)}, nil
	}
	chip, err := rpmb.Open(quickly(env.Files[1]))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", imageFile, err)
	}
	return chip, nil
}

// tracedRPMB reports each write to those who watch the bus.
type tracedRPMB struct {
	rpmb.Transport
	bus *ipc.Endpoint
}

func (t tracedRPMB) Exchange(ctx context.Context, request []rpmb.Frame, replies int) ([]rpmb.Frame, error) {
	if !t.bus.Tracing() || request[0].Type != rpmb.RequestWrite {
		return t.Transport.Exchange(ctx, request, replies)
	}
	start := time.Now()
	reply, err := t.Transport.Exchange(ctx, request, replies)
	event := ipc.Event{To: "rpmb", Op: "write", Result: "ok", Duration: time.Since(start)}
	switch {
	case err != nil:
		event.Result, event.Detail = "no reply", err.Error()
	case reply[0].Result != rpmb.ResultOK:
		event.Result = reply[0].Result.String()
		fallthrough
	default:
		event.Detail, event.Counter = fmt.Sprint("block ", request[0].Address), &reply[0].Counter
	}
	t.bus.Report(event)
	return reply, err
}
