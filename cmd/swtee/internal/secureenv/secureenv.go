// Package secureenv is `swtee secure-env`: a device that stands in for Cuttlefish's
// secure_env, or serves any other virtual machine on FIFOs of its own making. It
// finds the guest's ports and the device's state; package guest does the talking.
package secureenv

import (
	"context"
	"errors"
	"path/filepath"

	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/internal/guest"
	"github.com/swtee/swtee/ipc"
)

// Options say where the guest is, by one of Descriptors and FIFOs.
type Options struct {
	Descriptors Descriptors
	Launcher    *Launcher
	FIFOs       string // a directory
	// Device must have a Log. Without a Dir, the state goes beside the FIFOs, or into
	// the Cuttlefish instance that is the working directory.
	Device device.Config
}

// Ready says how to reach a secure-env that has started.
type Ready struct {
	State string `json:"state"`
	// With FIFOs, these are the arguments that connect a virtual machine.
	QEMU   []string `json:"qemu,omitempty"`
	Crosvm []string `json:"crosvm,omitempty"`
}

// Run boots the device, calls announce, and serves the guest until ctx ends or the
// device stops.
func Run(ctx context.Context, options Options, announce func(Ready) error) error {
	if err := options.check(); err != nil {
		return usage.Wrap(err)
	}
	if err := keepDescriptorsFromChildren(); err != nil {
		return err
	}
	if options.FIFOs != "" {
		return runOnFIFOs(ctx, options, announce)
	}
	wiring, err := options.Descriptors.open()
	if err != nil {
		return usage.Wrap(err)
	}
	defer wiring.Close()
	config := options.Device
	if config.Dir != "" && !filepath.IsAbs(config.Dir) {
		config.Log.Warn("the state directory is relative, and Cuttlefish empties this working directory at each launch")
	}
	instance, err := openInstance(ctx, ".", config)
	if err != nil {
		return err
	}
	config.Dir = instance.state
	return serve(ctx, config, wiring, options.Launcher.warnings(options.Descriptors), func(ready Ready) error {
		if err := instance.mark(); err != nil {
			return err
		}
		return announce(ready)
	})
}

func (o Options) check() error {
	switch inherited := o.Descriptors.given(); {
	case inherited && o.FIFOs != "":
		return errors.New("both --fifos and the launcher's descriptors say where the guest is")
	case !inherited && o.FIFOs == "":
		return ipc.WithHint(errors.New("there is no guest to serve"), "pass --fifos DIR, or have Cuttlefish start this program as its secure_env")
	case o.Device.Settings.SharedSecret:
		return ipc.WithHint(errors.New("a guest's Gatekeeper HAL takes no part in ISharedSecret, so it could sign no token"),
			`remove token_key = "shared-secret" from the settings`)
	}
	return nil
}

func runOnFIFOs(ctx context.Context, options Options, announce func(Ready) error) error {
	fifos, err := openFIFODir(options.FIFOs)
	if err != nil {
		return err
	}
	defer fifos.close()
	config := options.Device
	if config.Dir == "" {
		config.Dir = filepath.Join(fifos.path, "state")
	}
	if err := checkUnclaimed(config.Dir, ""); err != nil {
		return err
	}
	return serve(ctx, config, fifos.wiring, nil, func(ready Ready) error {
		ready.QEMU, ready.Crosvm = qemuArguments(fifos.path), crosvmArguments(fifos.path)
		return announce(ready)
	})
}

// serve calls started before the guest gets its first answer.
func serve(ctx context.Context, config device.Config, wiring guest.Wiring, warnings []string, started func(Ready) error) error {
	state, err := filepath.Abs(config.Dir)
	if err != nil {
		return err
	}
	for _, warning := range warnings {
		config.Log.Warn(warning)
	}
	config.Bare, config.Guest = true, guest.New(config.Log, warnings...)
	d, err := device.Start(ctx, config)
	if err != nil {
		return err
	}
	defer d.Close()
	if err := started(Ready{State: state}); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	served := make(chan error, 1)
	go func() {
		defer stop()
		served <- config.Guest.Run(ctx, wiring)
	}()
	err = d.Wait(ctx)
	stop()
	d.Close() // a power cycle may be under way
	return errors.Join(err, <-served)
}
