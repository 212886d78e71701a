// Package storage is the trusted app that keeps every other app's files. Apps
// reach it through package securestorage; only a device starts it.
//
// Its Env.Files are the tamper-detect file and, unless the RPMB device is outside,
// the RPMB image. The emulated chip shares this process, which saves two hops on
// every write.
package storage

import (
	"context"
	"fmt"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
)

// Settings are what the platform starts the app with.
type Settings struct {
	Create   bool // the device is being made
	Erase    bool // destroy every file, and serve nothing
	Anchored bool // follow the counter in the TPM
	Guests   []Guest
}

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
			UUID: ipc.MustUUID("cea8706d-6cb4-49f3-b994-29e0e478bd29"),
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
	// Set-up sends the RPMB key in the clear, so a crash must not repeat it: once
	// storage is open, the app remembers that Create is false.
	if err := env.Recall(&settings.Create); err != nil {
		return err
	}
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
	config.Guests = map[ipc.UUID]int64{}
	for _, guest := range settings.Guests {
		config.Guests[guest.UUID] = guest.Quota
	}
	if config.RPMBKey, err = env.DeriveKey(ctx, "rpmb key"); err != nil {
		return err
	}
	if config.Key, err = env.DeriveKey(ctx, "storage key"); err != nil {
		return err
	}
	if settings.Erase {
		return securestorage.Erase(ctx, config)
	}
	service, err := openService(ctx, env.Bus, config, settings.Anchored)
	if err != nil {
		return fmt.Errorf("opening secure storage: %w", err)
	}
	if err := env.Remember(false); err != nil {
		return err
	}
	if err := env.Bus.Serve(wire.StorageAdminPort, admin{service, faults, chip}.mux()); err != nil {
		return err
	}
	return env.Bus.Serve(securestorage.Port, service.Mux())
}
