package conformrun

import (
	"context"
	"errors"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/conform"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/settings"
)

// bootInfo has the IDs without which AOSP's KeyMint makes no provisioning request.
func bootInfo() hal.BootInfo {
	info, name := settings.DefaultBoot(), []byte("swtee")
	info.AttestationIDs = &wire.AttestationIDs{Brand: name, Device: name, Product: name, Manufacturer: name, Model: name}
	info.HALVersion = 500
	return info
}

// bootIfNeeded stands in for the HAL of a target that has none.
func bootIfNeeded(ctx context.Context, target conform.Target) error {
	if target.KeyMint == nil {
		return bootLoneStrongBox(ctx, target)
	}
	keyMint := hal.NewKeyMint(target.KeyMint)
	defer keyMint.Close()
	if _, err := keyMint.GenerateTimeStamp(ctx, 0); !errors.Is(err, wire.ErrHardwareNotYetAvailable) {
		return nil
	}
	var others []hal.SharedSecretParty
	if target.Gatekeeper != nil {
		gatekeeper := hal.NewGatekeeper(target.Gatekeeper)
		defer gatekeeper.Close()
		if _, err := gatekeeper.SharedSecretParameters(ctx); err == nil {
			others = append(others, gatekeeper)
		}
	}
	var strongBox *hal.KeyMint
	if target.StrongBox != nil {
		strongBox = hal.NewKeyMint(target.StrongBox)
		defer strongBox.Close()
		others = append(others, strongBox)
	}
	if err := keyMint.Boot(ctx, bootInfo(), others...); err != nil {
		return err
	}
	if strongBox != nil {
		if err := strongBox.BootStrongBox(ctx, bootInfo(), keyMint); err != nil {
			return err
		}
		if err := strongBox.EarlyBootEnded(ctx); err != nil {
			return err
		}
	}
	return keyMint.EarlyBootEnded(ctx)
}

// bootLoneStrongBox plays the bootloader too, since no TEE is there to tell the
// root of trust.
func bootLoneStrongBox(ctx context.Context, target conform.Target) error {
	if target.StrongBox == nil {
		return nil
	}
	strongBox := hal.NewKeyMint(target.StrongBox)
	defer strongBox.Close()
	if _, err := strongBox.KeyCharacteristics(ctx, nil, nil, nil); !errors.Is(err, wire.ErrHardwareNotYetAvailable) {
		return nil
	}
	if err := strongBox.Boot(ctx, bootInfo()); err != nil {
		return err
	}
	return strongBox.EarlyBootEnded(ctx)
}

// A bootingLab calls bootIfNeeded after each reboot, for a device run with --bare.
type bootingLab struct {
	conform.StorageLab
	target conform.Target
}

func (l bootingLab) Reboot(ctx context.Context) error {
	if err := l.StorageLab.Reboot(ctx); err != nil {
		return err
	}
	return bootIfNeeded(ctx, l.target)
}
