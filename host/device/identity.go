package device

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// TPMOf returns the TPM that the device in dir remembers, and the folder in
// which a simulated one keeps its state. The Spec is zero if there is no device.
// It is here for `swtee tpm`; no user needs it.
func TPMOf(dir string) (spec tpm.Spec, stateDir string, err error) {
	id, err := statedir.LoadIdentity(disk.Dir(dir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return tpm.Spec{}, "", err
	}
	if id == nil || id.Binding == nil {
		return tpm.Spec{}, "", nil
	}
	return id.TPM, filepath.Join(dir, statedir.TPMDir), nil
}

// openIdentity reads device.json, or begins one, and holds config against it.
func openIdentity(fsys disk.FS, config Config) (*statedir.Record, error) {
	stored, err := statedir.LoadIdentity(fsys)
	if err != nil {
		return nil, err
	}
	if year := config.Date.UTC().Year(); !config.Date.IsZero() && (year < firstYear || year > lastYear) {
		return nil, control.ErrInvalid.With("a device's date is in the years %d to %d", firstYear, lastYear)
	}
	if err := checkVersions(fsys); err != nil {
		return nil, err
	}
	id := newIdentity(config)
	// Until it is bound to a TPM, a device has made no lasting choice.
	if stored != nil && !stored.Unbound() {
		id = *stored
	}
	if err := applyConfig(&id, config); err != nil {
		return nil, err
	}
	record := statedir.NewRecord(fsys, id)
	if !id.Unbound() {
		return record, nil
	}
	// A new device's device.json comes before any other file.
	return record, record.Update(func(*statedir.Identity) {})
}

func newIdentity(config Config) statedir.Identity {
	id := statedir.NewIdentity()
	id.Lab, id.TPM.Kind = config.Lab, tpm.Swtpm
	if config.EmbeddedTPM != nil {
		id.TPM.Kind = tpm.Embedded
	}
	return id
}

// applyConfig notes where the TPM and the RPMB device are now, and refuses what
// the device cannot become.
func applyConfig(id *statedir.Identity, config Config) error {
	if !config.TPM.IsZero() {
		another := config.TPM != id.TPM && (config.TPM.InStateDir() || id.TPM.InStateDir())
		if another && id.Binding != nil && config.recoveryKey == nil {
			return ipc.WithHint(fmt.Errorf("this device was made with the TPM %s, and %s is a different TPM", id.TPM, config.TPM),
				"leave out --tpm, move the device with `swtee tpm rebind --recovery-key-file FILE`, or make a new device in another state directory")
		}
		id.TPM = config.TPM
	}
	// For a device that was made with an image, a socket only lends it for one run.
	if config.RPMBSocket != "" && (id.RPMBSocket != "" || id.Phase == statedir.Making) {
		id.RPMBSocket = config.RPMBSocket
	}
	if (config.Lab || config.ManualClock || !config.Date.IsZero()) && !id.Lab {
		return control.ErrNotLab
	}
	if err := checkPCRs(*id, config.PCRs); err != nil {
		return err
	}
	if config.Anchor || id.Anchor != nil && !config.dropsAnchor {
		return checkAnchor(*id)
	}
	return nil
}

// checkPCRs refuses to promise a binding that the device does not have.
func checkPCRs(id statedir.Identity, wanted tpm.PCRs) error {
	if len(wanted) == 0 || id.Binding == nil {
		return nil
	}
	bound := id.Binding.BoundPCRs()
	if slices.Equal(bound, slices.Compact(slices.Sorted(slices.Values(wanted)))) {
		return nil
	}
	when := "made"
	if len(id.Binding.Lineage) > 0 && id.Binding.Sealed != "" {
		when = "last rebound"
	}
	return ipc.WithHint(fmt.Errorf("this device was not bound to PCRs %s when it was %s, but to %s", wanted, when, cmp.Or(bound.String(), "none")),
		"leave out --pcrs, or change them with `swtee tpm rebind --pcrs LIST`")
}

// checkAnchor refuses to promise an anchor that the device cannot have.
func checkAnchor(id statedir.Identity) error {
	if err := checkCanAnchor(id); err != nil {
		return err
	}
	if id.Anchor == nil && id.Phase == statedir.Made {
		return ipc.WithHint(errors.New("this device has no rollback anchor"), "leave out --anchor, or add one with `swtee tpm rebind --anchor tpm`")
	}
	return nil
}

func checkCanAnchor(id statedir.Identity) error {
	if id.TPM.InStateDir() {
		return ipc.WithHint(fmt.Errorf("the TPM %s cannot be an anchor: it lives in the state directory, so an old copy would bring its old counter", id.TPM),
			"use an outside TPM: --tpm device, unix:PATH or tcp:HOST:PORT; a rebind can also drop the anchor, with `--anchor none`")
	}
	return nil
}

// KeyMint's dates start in 1970, and an account's end 292 years after 2100. A lab's
// clock can add 200.
const (
	firstYear = 1970
	lastYear  = 2190
)
