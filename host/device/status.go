package device

import (
	"context"
	"os"
	"slices"
	"time"

	"github.com/swtee/swtee/apps/storage"
	"github.com/swtee/swtee/host/internal/account"
	"github.com/swtee/swtee/host/internal/locksvc"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
)

// describe gathers the status of a running device.
func describe(ctx context.Context, m *machine, b *boot) control.Status {
	id := m.identity.Get()
	status := control.Status{
		Dir: m.config.Dir, PID: os.Getpid(), Lab: id.Lab, ManualClock: m.config.ManualClock, Bare: m.config.Bare,
		UptimeMS: b.clock.Now().Milliseconds(), TPM: id.DescribeTPM(),
		Policies: describePolicies(b.fixed, m.config),
		Warnings: slices.Concat(bindingWarnings(id), m.config.Settings.Warnings(), b.guest.warnings()),
		Date:     b.clock.Date().UTC().Format(time.RFC3339),
	}
	var storageFault string
	for _, app := range b.apps.statuses() {
		status.Apps = append(status.Apps, describeApp(app))
		if app.UUID == storage.App(nil).UUID {
			storageFault = app.Fault
		}
	}
	status.Storage.Fault = storageFault
	if storageFault == "" { // or asking it would only wait
		status.Storage = describeStorage(ctx, b.storageAdmin)
	}
	status.Storage.RPMB = statedir.ImageFile
	if socket := m.rpmbSocket(); socket != "" {
		status.Storage.RPMB = "unix:" + socket
	}
	if m.config.InMemory {
		status.InMemory, status.TPM, status.Storage.RPMB = true, "none: the device is in memory", "memory"
	}
	status.Faults = m.faults.list() // after storage's check, which may write
	if shared := m.config.Settings.Account; shared != nil && !m.config.Bare {
		if err := account.New(shared.Store, shared.Policy, b.clock.Date).Check(ctx); err != nil {
			status.AccountFault = err.Error()
		}
	}
	return status
}

func describeStorage(ctx context.Context, admin *ipc.Client) control.StorageStatus {
	s, err := ipc.Call(ctx, admin, boardwire.StorageStatusRequest{})
	if err != nil {
		s.Fault = "the storage service does not answer: " + err.Error()
	}
	return control.StorageStatus{Fault: s.Fault, Files: s.Files, Blocks: s.Blocks, FreeBlocks: s.FreeBlocks, WriteCounter: s.WriteCounter}
}

func describePolicies(f fixed, config Config) (policies []control.PolicyInUse) {
	for _, limiter := range f.limiters(config.Settings) {
		policies = append(policies, control.PolicyInUse{Limiter: limiter.name, Policy: spellPolicy(*limiter.fixed)})
	}
	if config.Bare {
		return policies
	}
	if shared := config.Settings.Account; shared != nil {
		policies = append(policies, control.PolicyInUse{Limiter: "account", Policy: spellPolicy(shared.Policy)})
	}
	lock := config.Settings.Lock
	return append(policies, control.PolicyInUse{Limiter: "lock", Policy: spellPolicy(locksvc.SoftwarePolicy(lock)), NotEnforcing: lock.NotEnforcing})
}

func describeApp(app tee.Status) control.AppStatus {
	status := control.AppStatus{
		Name: app.Name, UUID: app.UUID, Running: app.Running, Fault: app.Fault, PID: app.PID, Restarts: app.Restarts,
		Own: !isBuiltIn(app.UUID), LastEnd: app.LastEnd,
	}
	for _, p := range app.Protections {
		status.Sandbox = append(status.Sandbox, control.Protection{Name: p.Name, On: p.Off == "", Cause: p.Off})
	}
	return status
}
