package device

import (
	"cmp"
	"crypto/rand"
	"log/slog"
	"os/exec"
	"time"

	"github.com/swtee/swtee/host/internal/testhardware"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/guest"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// A Config says how to run a device, and how to make it if Dir has none.
type Config struct {
	Dir      string // the state directory
	Settings settings.Settings
	Log      *slog.Logger // nil: no log

	// TPM, if zero, is the one that the device remembers. A new device then gets
	// the embedded TPM if there is one, and else a child swtpm.
	TPM tpm.Spec
	// EmbeddedTPM and TPMGuard are passed on in [tpm.OpenOptions].
	EmbeddedTPM func(dir string, create bool) *exec.Cmd
	TPMGuard    func() *exec.Cmd
	// OwnerPassword is for a TPM that has one. It is never stored.
	OwnerPassword []byte
	// OtherOwnerPasswords are tried in turn if the TPM refuses OwnerPassword.
	OtherOwnerPasswords [][]byte
	// PCRs binds a new device to the present values of these registers.
	PCRs tpm.PCRs
	// EventLog is the absolute path of the firmware's event log, with which a refusal names
	// what has changed. A device remembers it, and for a kernel's TPM finds it by itself.
	EventLog string
	// Anchor ties a new or newly reset device's storage to a counter in its TPM,
	// so that an old copy of Dir is refused.
	Anchor bool

	// RPMBSocket names an outside RPMB device. If it is empty, the device uses
	// what it was made with, which for a new one is an image of RPMBBlocks
	// blocks (16,384 if zero).
	RPMBSocket string
	RPMBBlocks int

	// Lab makes a new device a lab device, whose clock and faults can be
	// controlled. An existing device cannot become one, and one stays one.
	Lab bool
	// ManualClock stops time on a lab device, but for [Client.Advance].
	ManualClock bool
	// Date, unless it is zero, is what a lab device's calendar says at its first boot.
	Date time.Time
	// InMemory makes the lab device of package swteetest. Its disk is in memory, its root
	// secret is random, and its built-in apps run on goroutines. Dir has only its sockets.
	InMemory bool
	// Bare leaves out the host services and the boot-time calls to KeyMint.
	Bare bool
	// RequireSandbox stops the boot if the kernel lacks any of the protections.
	RequireSandbox bool

	// Rig is the stand-in hardware of package swteetest. No user needs it.
	Rig *testhardware.Hardware
	// Guest is the virtual machine that `swtee secure-env` serves. No user needs it.
	Guest *guest.Guest

	// Rebind sets these.
	recoveryKey *tpm.RecoveryKey
	dropsAnchor bool
}

func (c Config) disk() disk.FS {
	if c.Rig != nil {
		return c.Rig.Disk
	}
	return disk.Dir(c.Dir)
}

// inMemoryBlocks holds about 1,000 users, and is quick to make.
const inMemoryBlocks = 1024

// putInMemory gives an InMemory device its hardware.
func (c *Config) putInMemory() error {
	switch {
	case c.TPM != tpm.Spec{} || c.OwnerPassword != nil || len(c.PCRs) > 0 || c.Anchor || c.EventLog != "":
		return inMemoryLacks("has no TPM, so it takes no --tpm, --owner-password-file, --pcrs, --event-log or --anchor")
	case c.RPMBSocket != "":
		return inMemoryLacks("keeps its RPMB there too, so it takes no --rpmb")
	case c.RequireSandbox:
		return inMemoryLacks("runs its apps in one process, so it takes no --require-sandbox")
	}
	c.Lab, c.RPMBBlocks = true, cmp.Or(c.RPMBBlocks, inMemoryBlocks)
	c.Rig = cmp.Or(c.Rig, new(testhardware.Hardware))
	c.Rig.Disk, c.Rig.Root = new(disk.Memory), new([32]byte)
	_, _ = rand.Read(c.Rig.Root[:]) // never fails
	return nil
}

func inMemoryLacks(what string) error {
	return &ipc.Error{Kind: control.ErrInvalid.Kind, Cause: "a device in memory " + what, Remedy: "leave out that flag, or --in-memory"}
}
