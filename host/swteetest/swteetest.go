// Package swteetest boots a device inside a Go test.
//
// The device is a lab device with a manual clock. Its apps are the real ones,
// on the real bus, but run on goroutines; its disk is in memory, and its root
// secret is random. So it needs no TPM, no cgo and no TestMain, and any number
// of devices can run in parallel.
package swteetest

import (
	"cmp"
	"context"
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/internal/logtext"

	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/host/fingerprintd"
	"github.com/swtee/swtee/host/gatekeeperd"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/testhardware"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/tee"
)

// A Device is a booted device and its clients. The clients keep working across
// reboots. Its methods fail the test on any error.
type Device struct {
	// Dir has the device's sockets under run/, for clients of your own and for
	// the swtee command's --state.
	Dir string

	Gatekeeper  *hal.Gatekeeper
	Weaver      *hal.Weaver
	KeyMint     *hal.KeyMint
	StrongBox   *hal.KeyMint // answers only if the settings ask for one
	Fingerprint *hal.Fingerprint
	Control     *deviceclient.Client

	// Android's services, which a [Bare] device lacks.
	LockSettings *locksettings.Client
	Fingerprintd *fingerprintd.Client
	Keystore     *keystore.Client
	Gatekeeperd  *gatekeeperd.Client

	t       testing.TB
	running *device.Device
}

// An Option changes how [New] makes a device.
type Option struct{ apply func(*device.Config) }

// WithSettings makes the device with other policies, boot state or services.
func WithSettings(s settings.Settings) Option {
	return Option{func(config *device.Config) { config.Settings = s }}
}

// WithApp runs an app of your own on goroutines, where coverage and a debugger see it,
// and without a sandbox. Start is called again after each reboot or crash, in the same
// process, so keep the app's state out of global variables. For the token key or a
// storage quota, give the settings an entry with the app's UUID; it needs no path.
func WithApp(app tee.App) Option {
	return Option{func(config *device.Config) { config.Rig.Apps = append(config.Rig.Apps, app) }}
}

// WithBlocks sets the size of the RPMB partition, which is 1,024 blocks otherwise.
func WithBlocks(blocks int) Option {
	return Option{func(config *device.Config) { config.RPMBBlocks = blocks }}
}

// WithDate boots the device at another date than today's, in the years 1970 to 2190.
func WithDate(date time.Time) Option {
	return Option{func(config *device.Config) { config.Date = date }}
}

// Bare leaves out the host services and the boot-time calls to KeyMint.
func Bare() Option { return Option{func(config *device.Config) { config.Bare = true }} }

// New boots a new device, which stops when the test ends.
func New(t testing.TB, options ...Option) *Device {
	t.Helper()
	dir, err := socketDir()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	config := device.Config{
		Dir: dir, InMemory: true, ManualClock: true, Rig: new(testhardware.Hardware),
		Log: logtext.New(t.Output(), slog.LevelInfo),
	}
	for _, option := range options {
		option.apply(&config)
	}
	running, err := device.Start(context.Background(), config)
	if err != nil {
		t.Fatalf("booting a device: %v", err)
	}
	closeAtEnd(t, running)
	return &Device{
		Dir: dir, t: t, running: running,
		Gatekeeper:  closeAtEnd(t, hal.NewGatekeeper(deviceclient.Socket(dir, "gatekeeper"))),
		Weaver:      closeAtEnd(t, hal.NewWeaver(deviceclient.Socket(dir, "weaver"))),
		KeyMint:     closeAtEnd(t, hal.NewKeyMint(deviceclient.Socket(dir, "keymint"))),
		StrongBox:   closeAtEnd(t, hal.NewKeyMint(deviceclient.Socket(dir, "strongbox"))),
		Fingerprint: closeAtEnd(t, hal.NewFingerprint(deviceclient.Socket(dir, "fingerprint"))),
		Control:     closeAtEnd(t, deviceclient.Connect(dir)),

		LockSettings: closeAtEnd(t, locksettings.New(deviceclient.Socket(dir, "locksettings"))),
		Fingerprintd: closeAtEnd(t, fingerprintd.New(deviceclient.Socket(dir, "fingerprintd"))),
		Keystore:     closeAtEnd(t, keystore.New(deviceclient.Socket(dir, "keystore"))),
		Gatekeeperd:  closeAtEnd(t, gatekeeperd.New(deviceclient.Socket(dir, "gatekeeperd"))),
	}
}

// socketDir is not t.TempDir, whose paths are too long for other clients'
// sockets. It is in memory, where sockets are quicker to make, unless TMPDIR is set.
func socketDir() (string, error) {
	if dir, err := os.MkdirTemp(cmp.Or(os.Getenv("TMPDIR"), "/dev/shm"), "swtee"); err == nil {
		return dir, nil
	}
	return os.MkdirTemp("", "swtee")
}

func closeAtEnd[T interface{ Close() error }](t testing.TB, thing T) T {
	t.Cleanup(func() { thing.Close() })
	return thing
}

func (d *Device) must(what string, err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatalf("%s: %v", what, err)
	}
}

// Advance moves the clock forward. Nothing else does.
func (d *Device) Advance(by time.Duration) {
	d.t.Helper()
	_, err := d.Control.Advance(context.Background(), by)
	d.must("advancing the clock", err)
}

// Reboot cuts the power and boots again, with the clock at zero.
func (d *Device) Reboot() {
	d.t.Helper()
	d.must("rebooting", d.Control.Reboot(context.Background()))
}

// RebootWith is Reboot with other settings: an update, a downgrade or an unlocked
// bootloader. The apps of [WithApp] stay, and so does the present Boot if s has none.
// [Device.RebootSet] changes only what it names.
func (d *Device) RebootWith(s settings.Settings) {
	d.t.Helper()
	d.must("rebooting with other settings", d.running.RebootWith(context.Background(), s))
}

// RebootSet is Reboot with some settings changed, such as "boot.os_patch_level=202606"
// or "strongbox=true". The rest stay as they are.
func (d *Device) RebootSet(changes ...string) {
	d.t.Helper()
	d.must("rebooting with changed settings", d.Control.RebootSet(context.Background(), "", changes...))
}

// Status describes the device, and says which faults are armed or have struck.
func (d *Device) Status() deviceclient.Status {
	d.t.Helper()
	status, err := d.Control.Status(context.Background())
	d.must("asking for the status", err)
	return status
}

// EnrollFinger gives a user a finger, on the word of their credential.
func (d *Device) EnrollFinger(user wire.UID, finger string, credential locksettings.Credential) {
	d.t.Helper()
	ctx := context.Background()
	challenge, err := d.Fingerprintd.Challenge(ctx, user)
	d.must("beginning to enroll a finger", err)
	unlocked, err := d.LockSettings.UnlockFor(ctx, user, credential, challenge)
	d.must("unlocking to enroll a finger", err)
	d.must("enrolling a finger", d.Fingerprintd.Enroll(ctx, user, finger, unlocked.Token))
}

// Confirm has the user confirm a message, so that a key with TRUSTED_CONFIRMATION_REQUIRED
// can sign it. Keystore uses the token by itself; KeyMint takes it as [hal.Operation]'s
// Confirmation.
func (d *Device) Confirm(message []byte) (token []byte) {
	d.t.Helper()
	token, err := d.Control.Confirm(context.Background(), message)
	d.must("confirming a message", err)
	return token
}

// FailCall has an app answer calls with an error, without running them.
func (d *Device) FailCall(fault deviceclient.CallFault) {
	d.t.Helper()
	d.must("arming a fault", d.Control.FailCall(context.Background(), fault))
}

// BreakWrite makes a fault strike the nth RPMB write from now, counting from 1.
// A guess is counted in one write; if it is right, a second clears the count.
func (d *Device) BreakWrite(fault deviceclient.WriteFault, nth int) {
	d.t.Helper()
	d.must("arming a fault", d.Control.BreakWrite(context.Background(), fault, nth))
}

// Crash kills an app, such as "keymint", and returns when it is back. [Device.Control]
// has the other faults.
func (d *Device) Crash(app string) {
	d.t.Helper()
	d.must("crashing an app", d.Control.Crash(context.Background(), app))
}

// Snapshot saves the device's users, keys and counts under a name.
func (d *Device) Snapshot(name string) {
	d.t.Helper()
	d.must("taking a snapshot", d.Control.Snapshot(context.Background(), name))
}

// Restore reboots into a snapshot.
func (d *Device) Restore(name string) {
	d.t.Helper()
	d.must("restoring a snapshot", d.Control.Restore(context.Background(), name))
}

// Snapshots lists the snapshots, sorted by name.
func (d *Device) Snapshots() []string {
	d.t.Helper()
	names, err := d.Control.Snapshots(context.Background())
	d.must("listing the snapshots", err)
	return names
}

// DeleteSnapshot removes a snapshot.
func (d *Device) DeleteSnapshot(name string) {
	d.t.Helper()
	d.must("deleting a snapshot", d.Control.DeleteSnapshot(context.Background(), name))
}
