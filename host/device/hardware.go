package device

import (
	"context"
	"log/slog"
	"strings"
	"time"

	"github.com/swtee/swtee/apps/hwkey"
	"github.com/swtee/swtee/apps/storage"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/tpm"
)

// This file prepares hwkey and storage, the two apps that stand on hardware.

// tpmTimeout is how long the platform waits for work that takes a slow chip
// several keys or NV writes.
const tpmTimeout = 2 * time.Minute

func hwkeySettings(config Config, id statedir.Identity) hwkey.Settings {
	settings := hwkey.Settings{
		TPM: tpm.Options{
			Lab: id.Lab, PCRs: config.PCRs,
			OwnerPassword: config.OwnerPassword, OtherOwnerPasswords: config.OtherOwnerPasswords,
		},
		Parties:     sharedSecretParties(config.Settings),
		RecoveryKey: config.recoveryKey,
	}
	if config.Rig != nil {
		settings.Root = config.Rig.Root
	}
	return settings
}

func storageSettings(config Config, id statedir.Identity) storage.Settings {
	settings := storage.Settings{Create: id.Phase == statedir.Making, Anchored: id.Anchor != nil || config.Anchor, AnchorAsked: config.Anchor}
	for _, app := range config.Settings.Apps {
		settings.Guests = append(settings.Guests, storage.Guest{UUID: app.UUID, Quota: app.Storage})
	}
	return settings
}

func storageSpec(config Config, files []disk.File) tee.Spec {
	spec := tee.Spec{App: storage.App(nil)}
	if config.Rig != nil {
		spec.App = storage.App(config.Rig.Relay)
	}
	for _, file := range files {
		spec.Files = append(spec.Files, file)
	}
	return spec
}

// openStorageFiles opens the files that secure storage stands on, since its
// process can open none. If erasing, the tamper-detect file may be missing.
func openStorageFiles(ctx context.Context, m *machine, erasing bool) ([]disk.File, error) {
	var makeData, makeImage func(disk.File) error
	making := m.identity.Get().Phase == statedir.Making
	if making {
		makeImage = statedir.BlankImage(m.config.RPMBBlocks)
	}
	if making || erasing {
		makeData = func(disk.File) error { return nil }
		if err := disk.MakeDir(m.disk, statedir.StorageDir); err != nil {
			return nil, err
		}
	}
	data, err := statedir.OpenLocked(ctx, m.disk, statedir.StorageFile, makeData)
	if err != nil {
		return nil, err
	}
	if m.rpmbSocket() != "" {
		return []disk.File{data}, nil
	}
	image, err := statedir.OpenLocked(ctx, m.disk, statedir.ImageFile, makeImage)
	if err != nil {
		data.Close()
		return nil, err
	}
	return []disk.File{data, image}, nil
}

// catchUpStorage has storage make the writes that it puts off until a boot is sure.
func catchUpStorage(ctx context.Context, m *machine) error {
	admin := m.platform.Client(boardwire.StorageAdminPort, ipc.Dialect{}, tpmTimeout)
	defer admin.Close()
	_, err := ipc.Call(ctx, admin, boardwire.CatchUpRequest{})
	return err
}

// finishUpdate ends the PCR values from before an update, now that a boot has succeeded
// on the new ones. The boot stands even if this fails, and the next one tries again.
func finishUpdate(ctx context.Context, m *machine) {
	if b := m.identity.Get().Binding; b == nil || !b.ExpectsUpdate() {
		return
	}
	keys := m.platform.Client(boardwire.BindingPort, ipc.Dialect{}, tpmTimeout)
	defer keys.Close()
	admin := m.platform.Client(boardwire.StorageAdminPort, ipc.Dialect{}, tpmTimeout)
	defer admin.Close()
	changed, err := ipc.Call(ctx, keys, boardwire.FinishUpdateRequest{})
	if changed {
		m.config.Log.Info("the device has booted on an update", "tpm", m.identity.Get().DescribeTPM())
		_, err = ipc.Call(ctx, admin, boardwire.ReboundRequest{})
	}
	if err != nil {
		m.config.Log.Warn("the update is not finished until the next start", "cause", err)
	}
}

// bindingWarnings is what the status says of a binding that protects less than it seems to.
func bindingWarnings(id statedir.Identity) (warnings []string) {
	if id.Binding == nil {
		return nil
	}
	if weak := id.Binding.WeakPCRs(); len(weak) > 0 {
		warnings = append(warnings, "some PCRs bind nothing: "+strings.Join(weak, ", "))
	}
	if id.Binding.ExpectsAny {
		warnings = append(warnings, statedir.AnyValuesRisk+"; "+statedir.AnyValuesRemedy)
	}
	return warnings
}

// warnOfBinding logs registers that bind nothing and, for a binding that is new, the
// lack of a way back.
func warnOfBinding(log *slog.Logger, id statedir.Identity, isNew bool) {
	if id.Binding == nil {
		return
	}
	if weak := id.Binding.WeakPCRs(); len(weak) > 0 {
		log.Warn("some PCRs bind nothing", "cause", strings.Join(weak, ", "),
			"remedy", "choose registers that this board measures into, with `swtee tpm rebind --pcrs LIST`")
	}
	if id.Binding.ExpectsAny {
		log.Warn(statedir.AnyValuesRisk, "remedy", statedir.AnyValuesRemedy)
	}
	if isNew && len(id.Binding.PCRs) > 0 && len(id.Binding.Recovery) == 0 {
		log.Warn("an unplanned change of a PCR would lock this device for good",
			"remedy", "while it is stopped, run `swtee tpm recovery-key --out FILE`")
	}
}
