package device

import (
	"context"

	"github.com/swtee/swtee/apps/hwkey"
	"github.com/swtee/swtee/apps/storage"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/tpm"
)

// This file prepares hwkey and storage, the two apps that stand on hardware.

func hwkeySettings(config Config, id statedir.Identity) hwkey.Settings {
	settings := hwkey.Settings{
		TPM:     tpm.Options{Lab: id.Lab, PCRs: config.PCRs, OwnerPassword: config.OwnerPassword},
		Parties: sharedSecretParties(config.Settings),
	}
	if config.Rig != nil {
		settings.Root = config.Rig.Root
	}
	return settings
}

func storageSettings(config Config, id statedir.Identity) storage.Settings {
	settings := storage.Settings{Create: id.Phase == statedir.Making, Anchored: id.Anchor != nil || config.Anchor}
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
