package control

import "github.com/swtee/swtee/ipc"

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
