package device

import (
	"context"
	"os"

	"github.com/swtee/swtee/ipc"
)

// Status describes a running device.
type Status struct {
	Dir         string        `json:"state"`
	PID         int           `json:"pid"`
	Lab         bool          `json:"lab"`
	ManualClock bool          `json:"manual_clock"`
	Bare        bool          `json:"bare"`
	UptimeMS    int64         `json:"uptime_ms"` // the secure clock
	TPM         string        `json:"tpm"`
	Storage     StorageStatus `json:"storage"`
	Policies    []PolicyInUse `json:"policies"`
	Apps        []AppStatus   `json:"apps"`
}

// StorageStatus describes secure storage.
type StorageStatus struct {
	RPMB         string `json:"rpmb"`            // the image, or the outside device's socket
	Fault        string `json:"fault,omitempty"` // why it is unusable
	Files        int    `json:"files"`
	Blocks       int    `json:"blocks"`
	FreeBlocks   int    `json:"free_blocks"`
	WriteCounter uint32 `json:"write_counter"`
}

// A PolicyInUse names the policy of one rate limiter.
type PolicyInUse struct {
	Limiter string `json:"limiter"`
	Policy  string `json:"policy"`
}

// AppStatus describes a trusted app.
type AppStatus struct {
	Name     string       `json:"name"`
	UUID     ipc.UUID     `json:"uuid"`
	Running  bool         `json:"running"`
	Fault    string       `json:"fault,omitempty"` // why it did not restart
	PID      int          `json:"pid"`
	Restarts int          `json:"restarts"`
	Sandbox  []Protection `json:"sandbox"`
}

// A Protection is one part of an app's sandbox.
type Protection struct {
	Name  string `json:"name"`
	On    bool   `json:"on"`
	Cause string `json:"cause,omitempty"` // why it is off
}

func (b *boot) status(ctx context.Context) Status {
	id := b.currentIdentity()
	status := Status{
		Dir: b.config.Dir, PID: os.Getpid(), Lab: id.Lab, ManualClock: b.config.ManualClock, Bare: b.config.Bare,
		UptimeMS: b.clock.Now().Milliseconds(), TPM: id.describeTPM(), Storage: b.storageStatus(ctx),
		Policies: []PolicyInUse{{"gatekeeper", b.fixed.Gatekeeper.String()}, {"weaver", b.fixed.Weaver.String()}, {"fingerprint", b.fixed.Fingerprint.String()}},
	}
	if account := b.config.Settings.Account; account != nil && !b.config.Bare {
		status.Policies = append(status.Policies, PolicyInUse{"account", account.Policy.String()})
	}
	for _, app := range b.apps {
		s := app.Status()
		var sandbox []Protection
		for _, p := range s.Protections {
			sandbox = append(sandbox, Protection{p.Name, p.Off == "", p.Off})
		}
		status.Apps = append(status.Apps, AppStatus{s.Name, s.UUID, s.Running, s.Fault, s.PID, s.Restarts, sandbox})
		if s.UUID == storageUUID() && s.Fault != "" {
			status.Storage.Fault = s.Fault
		}
	}
	return status
}

func (b *boot) storageStatus(ctx context.Context) StorageStatus {
	s, err := ipc.Call(ctx, b.storage, storageStatusRequest{})
	if err != nil {
		s.Fault = "the storage service does not answer: " + err.Error()
	}
	status := StorageStatus{imageFile, s.Fault, s.Files, s.Blocks, s.FreeBlocks, s.WriteCounter}
	if path := b.rpmbSocket(); path != "" {
		status.RPMB = "unix:" + path
	}
	return status
}
