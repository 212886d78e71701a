package device

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"

	"github.com/swtee/swtee/host/internal/account"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/fingerprintsvc"
	"github.com/swtee/swtee/host/internal/gatekeepersvc"
	"github.com/swtee/swtee/host/internal/keystoresvc"
	"github.com/swtee/swtee/host/internal/locksvc"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

// startHost starts Android's services. The lock screen is last, since it may
// need the others to finish a change that a power cut interrupted.
func (b *boot) startHost(ctx context.Context) error {
	var accounts *account.Store
	if shared := b.config.Settings.Account; shared != nil {
		if err := shared.Policy.Check(); err != nil {
			return fmt.Errorf("the account's policy: %w", err)
		}
		accounts = account.New(shared.Store, shared.Policy, b.clock.Date)
	}
	for _, s := range []struct {
		name       string
		maxMessage int
		start      func(service.Env) error
	}{
		{calls.Keystore, keystoresvc.MaxMessage, keystoresvc.Start},
		{calls.Gatekeeperd, 0, gatekeepersvc.Start},
		{calls.Fingerprintd, 0, func(env service.Env) error { return fingerprintsvc.Start(env, accounts) }},
		{calls.LockSettings, 0, func(env service.Env) error { return locksvc.Start(ctx, env, b.config.Settings.Lock, accounts) }},
	} {
		port := ipc.Port{Name: calls.Port(s.name), NonSecure: true, MaxMessage: s.maxMessage}
		endpoint, err := b.join(ipc.Identity{Name: s.name}, port)
		if err != nil {
			return err
		}
		b.own(endpoint)
		b.noteOpen(port)
		files := service.Folder{Disk: b.disk, Path: path.Join(hostDir, s.name)}
		if err := s.start(service.Env{Bus: endpoint, Files: files, Clock: b.clock, Log: b.config.Log.With("service", s.name)}); err != nil {
			return fmt.Errorf("starting %s: %w", s.name, err)
		}
	}
	return nil
}

// checkHostDir keeps a device whose users are lost from passing for one that has none.
func (b *boot) checkHostDir() error {
	if b.currentIdentity().Phase == making {
		if err := disk.MakeDir(b.disk, hostDir); err != nil {
			return err
		}
		// Many ways of copying a directory would leave out an empty one.
		return disk.WriteFile(b.disk, path.Join(hostDir, ".keep"), nil)
	}
	_, err := b.disk.List(hostDir)
	if errors.Is(err, fs.ErrNotExist) {
		return &ipc.Error{Cause: hostDir + "/ is missing", Remedy: "put it back from a copy, or erase the device with `swtee reset`"}
	}
	return err
}
