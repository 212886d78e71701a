package control

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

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

	AccountFault string   `json:"account_fault,omitempty" ipc:"appended"` // why the account store is unusable
	Warnings     []string `json:"warnings,omitempty" ipc:"appended"`      // what protects less than it seems to
	Date         string   `json:"date" ipc:"appended"`                    // by the device's calendar, in RFC 3339
	Faults       []Fault  `json:"faults" ipc:"appended"`                  // a lab's, oldest first, until they are cleared
	InMemory     bool     `json:"in_memory,omitempty" ipc:"appended"`
}

// A Fault is one that a lab has asked for.
type Fault struct {
	Fault   string `json:"fault"` // as in `swtee lab fault`: error, fail, power-cut and so on
	App     string `json:"app,omitempty"`
	Op      string `json:"op,omitempty"`
	Code    string `json:"code,omitempty"`
	Nth     int    `json:"nth,omitempty"`
	Times   int    `json:"times,omitempty"`
	DelayMS int64  `json:"delay_ms,omitempty"`

	Armed  bool `json:"armed"`  // it may yet strike; a delay is armed for as long as it lasts
	Struck int  `json:"struck"` // how often it has
}

// Command returns the command that asks for the fault.
func (f Fault) Command() string {
	words := []string{"swtee lab fault", f.Fault}
	if f.App != "" {
		words = append(words, f.App)
	}
	if f.Fault == "slow" {
		words = append(words, fmt.Sprintf("%dms", f.DelayMS))
	}
	if f.Op != "" {
		words = append(words, "--op", f.Op, "--code", f.Code)
	}
	if f.Nth > 1 {
		words = append(words, fmt.Sprint("--nth ", f.Nth))
	}
	if f.Times > 1 {
		words = append(words, fmt.Sprint("--times ", f.Times))
	}
	return strings.Join(words, " ")
}

// Check returns nil if the device can take a guess, and otherwise every reason why not.
func (s Status) Check() error {
	var causes []string
	for _, app := range s.Apps {
		if !app.Running && !app.Own {
			causes = append(causes, fmt.Sprintf("%s is not answering: %s", app.Name, cmp.Or(app.Fault, "it is restarting")))
		}
	}
	if s.Storage.Fault != "" {
		causes = append(causes, "secure storage is unusable: "+s.Storage.Fault)
	}
	if s.AccountFault != "" {
		causes = append(causes, s.AccountFault)
	}
	if causes == nil {
		return nil
	}
	return ipc.WithHint(errors.New("the device cannot take a guess: "+strings.Join(causes, "; ")),
		"an app that hangs is restarted within 10 seconds; for any other cause, see the output of `swtee serve`")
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

	NotEnforcing bool `json:"not_enforcing,omitempty" ipc:"appended"` // it imposes none of its waits
}

// AppStatus describes a trusted app.
type AppStatus struct {
	Name     string       `json:"name"`
	UUID     ipc.UUID     `json:"uuid"`
	Running  bool         `json:"running"`         // and answering
	Fault    string       `json:"fault,omitempty"` // why it is not answering, or did not restart
	PID      int          `json:"pid"`
	Restarts int          `json:"restarts"`
	Sandbox  []Protection `json:"sandbox"`

	Own     bool   `json:"own,omitempty" ipc:"appended"`      // it is named in the settings, and not built in
	LastEnd string `json:"last_end,omitempty" ipc:"appended"` // why it was last restarted
}

// A Protection is one part of an app's sandbox.
type Protection struct {
	Name  string `json:"name"`
	On    bool   `json:"on"`
	Cause string `json:"cause,omitempty"` // why it is off
}
