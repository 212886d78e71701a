package device

import (
	"context"
	"os"

	"github.com/swtee/swtee/apps/storage"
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
		Storage:  describeStorage(ctx, b.storageAdmin, m.rpmbSocket()),
		Policies: describePolicies(b.fixed, m.config),
	}
	for _, app := range b.apps.statuses() {
		status.Apps = append(status.Apps, describeApp(app))
		if app.UUID == storage.App(nil).UUID && app.Fault != "" {
			status.Storage.Fault = app.Fault
		}
	}
	return status
}

func describeStorage(ctx context.Context, admin *ipc.Client, rpmbSocket string) control.StorageStatus {
	s, err := ipc.Call(ctx, admin, boardwire.StorageStatusRequest{})
	if err != nil {
		s.Fault = "the storage service does not answer: " + err.Error()
	}
	status := control.StorageStatus{
		RPMB: statedir.ImageFile, Fault: s.Fault,
		Files: s.Files, Blocks: s.Blocks, FreeBlocks: s.FreeBlocks, WriteCounter: s.WriteCounter,
	}
	if rpmbSocket != "" {
		status.RPMB = "unix:" + rpmbSocket
	}
	return status
}

func describePolicies(f fixed, config Config) (policies []control.PolicyInUse) {
	for _, limiter := range f.limiters(config.Settings) {
		policies = append(policies, control.PolicyInUse{Limiter: limiter.name, Policy: limiter.fixed.String()})
	}
	if account := config.Settings.Account; account != nil && !config.Bare {
		policies = append(policies, control.PolicyInUse{Limiter: "account", Policy: account.Policy.String()})
	}
	return policies
}

func describeApp(app tee.Status) control.AppStatus {
	status := control.AppStatus{
		Name: app.Name, UUID: app.UUID, Running: app.Running, Fault: app.Fault, PID: app.PID, Restarts: app.Restarts,
	}
	for _, p := range app.Protections {
		status.Sandbox = append(status.Sandbox, control.Protection{Name: p.Name, On: p.Off == "", Cause: p.Off})
	}
	return status
}
