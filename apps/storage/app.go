// Package storage is the trusted app that keeps every other app's files. Apps
// reach it through package securestorage; only a device starts it.
//
// Its Env.Files are the tamper-detect file and, unless the RPMB device is outside,
// the RPMB image. The emulated chip shares this process, which saves two hops on
// every write.
package storage

import (
	"context"
	"errors"
	"fmt"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
)

// Settings are what the platform starts the app with.
type Settings struct {
	Job         Job
	Create      bool // the device is being made
	Anchored    bool // follow the counter in the TPM
	AnchorAsked bool // this start asks for one, and not only an earlier start
	Guests      []Guest
}

// A Job is what the app is started for.
type Job uint8

// Only Serve opens the apps' port.
const (
	Serve   Job = iota
	Erase       // destroy every file
	Inspect     // change nothing, and answer a wire.InspectRequest
)

// A Guest is an app that the device's owner added.
type Guest struct {
	UUID  ipc.UUID
	Quota int64 // in bytes; zero for none
}

// App returns the app, under the UUID that it has in Trusty. In a test, intercept
// comes between it and the RPMB device; otherwise that is nil.
func App(intercept func(rpmb.Transport) rpmb.Transport) tee.App {
	return tee.App{
		Manifest: tee.Manifest{
			Name: "storage",
			UUID: wire.StorageUUID(),
			Ports: []ipc.Port{
				{Name: securestorage.Port, Secure: true, MaxMessage: 2 << 20},
				{Name: wire.StorageAdminPort, Secure: true, Allow: []ipc.UUID{wire.Platform().UUID}},
			},
		},
		Start: func(ctx context.Context, env *tee.Env) error { return start(ctx, env, intercept) },
	}
}

func start(ctx context.Context, env *tee.Env, intercept func(rpmb.Transport) rpmb.Transport) error {
	var settings Settings
	if err := env.Settings(&settings); err != nil {
		return err
	}
	var restarted bool
	if err := env.Recall(&restarted); err != nil {
		return err
	}
	// Set-up sends the RPMB key in the clear, so a crash must not repeat it.
	settings.Create = settings.Create && !restarted
	chip, err := openChip(env)
	if err != nil {
		return err
	}
	link := chip
	if intercept != nil {
		link = intercept(chip)
	}
	faults := newFaultyRPMB(link, env.Bus)
	config := securestorage.Config{RPMB: tracedRPMB{faults, env.Bus}, Host: env.Files[0], Create: settings.Create}
	config.Guests = &securestorage.Guests{Quotas: map[ipc.UUID]int64{}}
	for _, app := range settings.Guests {
		config.Guests.Quotas[app.UUID] = app.Quota
	}
	hwkey := env.Bus.Client(wire.AnchorPort, ipc.Dialect{}, 0)
	if err := askHwkey(ctx, env, hwkey, settings, &config); err != nil {
		return err
	}
	switch settings.Job {
	case Erase:
		return securestorage.Erase(ctx, config)
	case Inspect:
		return env.Bus.Serve(wire.StorageAdminPort, inspection(ctx, config))
	}
	config.Booting = !restarted
	open := openService
	if settings.Create && settings.Anchored && !settings.AnchorAsked {
		open = anchorOnlyIfFollowed(hwkey)
	}
	service, err := open(ctx, config)
	if _, outside := chip.(relayedRPMB); outside && errors.Is(err, securestorage.ErrDamaged) {
		// Every copy of the state directory shares that chip, and a reset erases it.
		err = ipc.WithHint(err, "use the newest copy of the state directory; only if no other is in use, erase the device with `swtee reset`")
	}
	if err != nil {
		return fmt.Errorf("opening secure storage: %w", err)
	}
	if err := env.Remember(true); err != nil {
		return err
	}
	if err := env.Bus.Serve(wire.StorageAdminPort, admin{service, faults, chip, hwkey}.mux()); err != nil {
		return err
	}
	return env.Bus.Serve(securestorage.Port, service.Mux())
}
