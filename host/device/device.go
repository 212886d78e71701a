package device

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

// platform is this process on the bus. It plays the part of the kernel and its
// drivers, and holds no key.
func platform() ipc.Identity {
	return ipc.Identity{Name: "platform", UUID: ipc.MustUUID("1c0f5b7e-42d9-4a86-b3e1-7f60a9d2c845")}
}

// A Device is a running device.
type Device struct {
	config Config
	disk   disk.FS
	lock   *os.File
	// The bus and the sockets last through reboots.
	bus      *ipc.Bus
	endpoint *ipc.Endpoint
	sockets  []string
	outside  *rpmb.Socket // nil with an image
	tpm      tpmRelay
	tpmTurn  sync.Mutex // held while the TPM is open, since it may admit one client

	ctx  context.Context // ends, with the cause, when the device should stop
	stop context.CancelCauseFunc

	// rebooting is held from before the power is cut until the boot is whole. A
	// change to boot needs both this and power.
	rebooting sync.Mutex
	power     sync.RWMutex // held for writing while boot changes
	boot      *boot

	mu       sync.Mutex
	identity identity

	closeOnce sync.Once
}

// Start boots the device in config.Dir, making it if there is none. When it
// returns, every socket answers. The context covers only the boot.
func Start(ctx context.Context, config Config) (*Device, error) {
	d, err := open(ctx, config)
	if err != nil {
		return nil, err
	}
	if err := d.firstBoot(ctx); err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

func (d *Device) firstBoot(ctx context.Context) (err error) {
	d.rebooting.Lock()
	defer d.rebooting.Unlock()
	d.power.Lock()
	defer d.power.Unlock()
	if d.boot, err = d.powerOn(ctx, time.Now()); err != nil {
		return err
	}
	return d.expose()
}

// open takes the state directory and builds the board, with the power off.
func open(ctx context.Context, config Config) (_ *Device, err error) {
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	if config.Dir, err = filepath.Abs(config.Dir); err != nil {
		return nil, err
	}
	d := &Device{config: config, disk: config.disk()}
	if d.lock, err = lockDir(ctx, config.Dir); err != nil {
		return nil, err
	}
	d.bus = ipc.NewBus()
	d.ctx, d.stop = context.WithCancelCause(context.Background())
	stored, err := loadIdentity(d.disk)
	if err == nil {
		d.identity, err = identify(stored, config)
	}
	if err == nil && d.identity.unbound() {
		err = d.identity.save(d.disk) // before anything else is made
	}
	if err == nil {
		err = d.attach()
	}
	if err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

func (d *Device) attach() (err error) {
	d.endpoint, err = d.join(platform(),
		ipc.Port{Name: controlPort, NonSecure: true},
		ipc.Port{Name: tpmPort, Secure: true, Allow: []ipc.UUID{hwkeyUUID()}, MaxMessage: 8192},
		ipc.Port{Name: anchorPort, Secure: true, Allow: []ipc.UUID{storageUUID()}},
		ipc.Port{Name: powerPort, Secure: true, Allow: []ipc.UUID{storageUUID()}},
		ipc.Port{Name: rpmbPort, Secure: true, Allow: []ipc.UUID{storageUUID()}, MaxMessage: rpmb.MaxFrames * rpmb.FrameSize},
	)
	if err != nil {
		return err
	}
	for port, mux := range map[string]*ipc.Mux{
		controlPort: d.controlMux(), tpmPort: d.tpmMux(), anchorPort: d.anchorMux(), powerPort: d.powerMux(), rpmbPort: d.rpmbMux(),
	} {
		if err := d.endpoint.Serve(port, mux); err != nil {
			return err
		}
	}
	return nil
}

// join puts a part of this process on the bus.
func (d *Device) join(id ipc.Identity, ports ...ipc.Port) (*ipc.Endpoint, error) {
	link, err := d.bus.Attach(id, ports...)
	if err != nil {
		return nil, err
	}
	return ipc.NewEndpoint(link)
}

// update changes device.json.
func (d *Device) update(change func(*identity)) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	id := d.identity
	change(&id)
	if err := id.save(d.disk); err != nil {
		return err
	}
	d.identity = id
	return nil
}

func (d *Device) currentIdentity() identity {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.identity
}

// reboot cuts the power, runs whileOff, and boots again. If the device cannot
// boot, it stops.
func (d *Device) reboot(whileOff func() error) error {
	d.rebooting.Lock()
	defer d.rebooting.Unlock()
	if d.boot == nil {
		return errOff
	}
	d.boot.endLife() // a control call may be waiting for an app that will never answer
	d.power.Lock()
	defer d.power.Unlock()
	date := d.boot.clock.Date()
	d.boot.powerOff()
	offErr := whileOff()
	var err error
	if d.boot, err = d.powerOn(d.ctx, date); err != nil {
		d.stop(err)
		return err
	}
	return offErr
}

var errOff = &ipc.Error{Cause: "the device is stopping or rebooting", Remedy: "try again"}

// Wait returns nil when ctx ends or a client asks the device to stop, and the
// cause when a reboot fails. The caller must still call Close.
func (d *Device) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case <-d.ctx.Done():
	}
	if cause := context.Cause(d.ctx); cause != context.Canceled { //nolint:errorlint // only a plain stop
		return cause
	}
	return nil
}

// Close cuts the power. When it returns, the device's processes are gone.
func (d *Device) Close() error {
	d.closeOnce.Do(func() {
		d.stop(nil)
		for _, path := range d.sockets {
			_ = os.Remove(path) // the next start replaces it otherwise
		}
		d.rebooting.Lock()
		d.power.Lock()
		if d.boot != nil {
			d.boot.powerOff()
			d.boot = nil
		}
		d.power.Unlock()
		d.rebooting.Unlock()
		if d.endpoint != nil {
			d.endpoint.Close()
		}
		d.tpm.release()
		if d.outside != nil {
			d.outside.Close()
		}
		d.bus.Close()
		d.lock.Close()
	})
	return nil
}
