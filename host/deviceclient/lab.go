package deviceclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/ipc"
)

// Advance moves a lab device's clock forward, and returns its new reading.
func (c *Client) Advance(ctx context.Context, by time.Duration) (time.Duration, error) {
	return ipc.Call(ctx, c.control, control.AdvanceRequest{By: by})
}

// Reboot cuts a lab device's power, and returns when it has booted again.
func (c *Client) Reboot(ctx context.Context) error { return c.reboot(ctx, control.RebootRequest{}) }

// RebootWith is Reboot with the settings of a file in place of the present ones: an
// update, a downgrade or an unlocked bootloader. If the file or one of its settings is
// refused, the device keeps the settings that it has.
func (c *Client) RebootWith(ctx context.Context, settingsFile string) error {
	path, err := filepath.Abs(settingsFile)
	if err != nil {
		return fmt.Errorf("finding the settings file: %w", err)
	}
	return c.reboot(ctx, control.RebootWithRequest{Path: path})
}

// RebootSet is Reboot with some settings changed, and the rest as they are. Each change
// is KEY=VALUE, such as "boot.os_patch_level=202606" or "strongbox=true". If settingsFile
// is not empty, the rest come from there.
func (c *Client) RebootSet(ctx context.Context, settingsFile string, changes ...string) error {
	dir, err := os.Getwd()
	if err == nil && settingsFile != "" {
		settingsFile, err = filepath.Abs(settingsFile)
	}
	if err != nil {
		return fmt.Errorf("finding the working directory: %w", err)
	}
	return c.reboot(ctx, control.RebootSetRequest{Changes: changes, Dir: dir, Path: settingsFile})
}

// Confirm has a lab device's user confirm a message, so that a key with
// TRUSTED_CONFIRMATION_REQUIRED can sign it. Keystore uses the token by itself, once.
func (c *Client) Confirm(ctx context.Context, message []byte) (token []byte, _ error) {
	return ipc.Call(ctx, c.control, control.ConfirmRequest{Message: message})
}

// reboot makes a request after which the device stops if it cannot boot, perhaps
// before it has answered.
func (c *Client) reboot(ctx context.Context, request ipc.Request[control.Done]) error {
	err := c.do(ctx, request)
	if errors.Is(err, ipc.ErrClosed) {
		return &ipc.Error{Kind: ipc.ErrClosed.Kind, Cause: "the device stopped, and did not boot again", Remedy: "the output of `swtee serve` says why"}
	}
	return err
}

// Snapshot saves a lab device's users, keys and counts under a name, replacing
// any snapshot of that name. The device runs on undisturbed.
func (c *Client) Snapshot(ctx context.Context, name string) error {
	return c.do(ctx, control.SnapshotRequest{Name: name})
}

// Restore reboots a lab device into a snapshot.
func (c *Client) Restore(ctx context.Context, name string) error {
	return c.reboot(ctx, control.RestoreRequest{Name: name})
}

// Snapshots lists a lab device's snapshots, sorted by name.
func (c *Client) Snapshots(ctx context.Context) ([]string, error) {
	return ipc.Call(ctx, c.control, control.SnapshotsRequest{})
}

// DeleteSnapshot removes one of a lab device's snapshots.
func (c *Client) DeleteSnapshot(ctx context.Context, name string) error {
	return c.do(ctx, control.DeleteSnapshotRequest{Name: name})
}

// A WriteFault is something that can happen to an RPMB write.
type WriteFault = boardwire.WriteFault

// Secure storage cannot tell the first three apart, and must not try.
const (
	// FailWrite has the chip report a write failure, and store nothing.
	FailWrite = boardwire.FailWrite
	// LoseWrite drops the write on its way, so that no reply comes.
	LoseWrite = boardwire.LoseWrite
	// ReplayWrite delivers the write twice. It is stored, and the reply that comes
	// back is the chip's refusal of the replay.
	ReplayWrite = boardwire.ReplayWrite
	// CutPower reboots the device when the write is stored but not yet acknowledged.
	CutPower = boardwire.CutPower
	// StopWrites has the chip refuse this write and all later ones.
	StopWrites = boardwire.StopWrites
)

// BreakWrite makes a fault strike the nth RPMB write of a lab device from now,
// counting from 1. A right guess makes two writes, and a wrong guess one. A reboot
// disarms it.
func (c *Client) BreakWrite(ctx context.Context, fault WriteFault, nth int) error {
	return c.do(ctx, control.ArmRequest{Fault: fault, Nth: nth})
}

// SetStorage is [StopWrites] from now on, or [Client.ClearFaults], for package conform.
func (c *Client) SetStorage(ctx context.Context, on bool) error {
	if on {
		return c.ClearFaults(ctx)
	}
	return c.BreakWrite(ctx, StopWrites, 1)
}

// ExpireCounter wears out a lab device's RPMB, for good or until a [Client.Restore].
func (c *Client) ExpireCounter(ctx context.Context) error { return c.do(ctx, control.ExpireRequest{}) }

// Crash kills one of a lab device's apps, and returns when that is back.
func (c *Client) Crash(ctx context.Context, app string) error {
	return c.do(ctx, control.CrashRequest{App: app})
}

// Slow makes one of a lab device's apps wait, in real time, before each call.
func (c *Client) Slow(ctx context.Context, app string, delay time.Duration) error {
	return c.do(ctx, control.SlowRequest{App: app, Delay: delay})
}

// A CallFault is an error with which an app answers calls that it does not run.
type CallFault struct {
	App string // such as "keymint", or one of Android's services
	Op  string // as in a trace, such as "begin"
	// Code is an error's name or number, such as "SECURE_HW_BUSY" or "-49". For an
	// app that has no numbers it is a kind, such as "storage.full".
	Code string
	// The Nth call of Op from now fails, and Times calls in all. Zero means 1.
	Nth, Times int
}

// FailCall arms a fault on a lab device. A reboot or the app's restart disarms it.
func (c *Client) FailCall(ctx context.Context, fault CallFault) error {
	return c.do(ctx, control.FailCallRequest{
		App: fault.App, Operation: fault.Op, Code: fault.Code, Nth: cmp.Or(fault.Nth, 1), Times: cmp.Or(fault.Times, 1),
	})
}

// ClearFaults undoes every BreakWrite, Slow and FailCall, and empties Status.Faults.
func (c *Client) ClearFaults(ctx context.Context) error { return c.do(ctx, control.ArmRequest{}) }
