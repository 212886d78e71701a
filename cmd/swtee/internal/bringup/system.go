package bringup

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/internal/eventlog"
	"github.com/swtee/swtee/tee/tpm"
)

// System is the software that a report was made with. It does not name the machine.
type System struct {
	Swtee  string `json:"swtee_version"`
	Kernel string `json:"kernel"`
	Driver string `json:"driver"` // "none" unless the TPM is the kernel's
}

func describeSystem(version string, spec tpm.Spec) System {
	s := System{Swtee: version, Kernel: "unknown", Driver: "none"}
	var kernel unix.Utsname
	if unix.Uname(&kernel) == nil {
		s.Kernel = unix.ByteSliceToString(kernel.Release[:]) + " " + unix.ByteSliceToString(kernel.Machine[:])
	}
	if spec.Kind == tpm.Device {
		s.Driver = "unknown"
		if link, err := os.Readlink("/sys/class/tpm/" + eventlog.KernelName(spec) + "/device/driver"); err == nil {
			s.Driver = filepath.Base(link)
		}
	}
	return s
}
