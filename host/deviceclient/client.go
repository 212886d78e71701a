// Package deviceclient reaches a running device from any process, without linking the
// device itself.
//
// [Socket] gives the clients of packages hal, locksettings, keystore and fingerprintd their
// way in. [Connect] returns a [Client] for the device's status and traces, and for a lab
// device's time, power and faults.
package deviceclient

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
	"time"

	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	// A device that misses this many pings in a row is not waited for. They are counted,
	// not timed, so that a client which was itself suspended does not give up.
	missedPings = 6
	// replyTimeout outlasts the deadlines inside the device, whose errors say more.
	replyTimeout = 6 * time.Minute
	// stopTimeout allows for apps that are slow to go, as under a debugger.
	stopTimeout = 20 * time.Second
	unlockPause = 2 * time.Millisecond
	// readyPause is how long Wait lets pass between attempts.
	readyPause = 10 * time.Millisecond
)

// Socket dials a service of the device in dir: "gatekeeper", "weaver", "keymint"
// or another that has a socket under run/. A port's full name works too.
//
// A call fails with [ipc.ErrTimeout] after six minutes, or after seven seconds if
// the whole device is silent. If a lab's fault fails a call, the error says so.
func Socket(dir, service string) ipc.Dialer {
	return dial(dir, service).Amending(func(ctx context.Context, began time.Time, err error) error {
		return blameLab(ctx, dir, began, err)
	})
}

func dial(dir, service string) ipc.Dialer {
	return ipc.Socket(control.SocketPath(dir, service)).
		Within(replyTimeout, control.SocketName(service)).
		While(func(ctx context.Context) error { return checkAlive(ctx, dir) })
}

// checkAlive fails only for silence. If the device is gone, a call finds that out itself.
func checkAlive(ctx context.Context, dir string) error {
	for range missedPings {
		if err := control.Ping(ctx, dir); !errors.Is(err, context.DeadlineExceeded) {
			return nil
		}
	}
	return &ipc.Error{
		Kind:   ipc.ErrTimeout.Kind,
		Cause:  fmt.Sprintf("the device in %q does not answer", dir),
		Remedy: "if `swtee serve` is suspended, resume it with `fg` or `kill -CONT`; it may then still carry out this command",
	}
}

type (
	// Status describes a running device. `swtee status --json` prints its fields.
	Status = control.Status
	// StorageStatus describes secure storage.
	StorageStatus = control.StorageStatus
	// A PolicyInUse names the policy of one rate limiter.
	PolicyInUse = control.PolicyInUse
	// AppStatus describes a trusted app.
	AppStatus = control.AppStatus
	// A Protection is one part of an app's sandbox.
	Protection = control.Protection
	// A Fault is one that a lab has asked for, and says whether it has struck.
	Fault = control.Fault
	// AppFiles describes what one app keeps in secure storage.
	AppFiles = control.AppFiles
)

// A Client controls a running device. It is safe for concurrent use.
type Client struct {
	dir     string
	control *ipc.Client
}

// Connect returns a client for the device in dir. It connects when first used.
func Connect(dir string) *Client {
	return &Client{dir, ipc.NewClient(dial(dir, control.Port), ipc.Dialect{})}
}

// Close hangs up. The device runs on.
func (c *Client) Close() error { return c.control.Close() }

func (c *Client) do(ctx context.Context, request ipc.Request[control.Done]) error {
	_, err := ipc.Call(ctx, c.control, request)
	return err
}

// Status describes the device.
func (c *Client) Status(ctx context.Context) (Status, error) {
	status, err := ipc.Call(ctx, c.control, control.StatusRequest{})
	status.Faults = append([]Fault{}, status.Faults...) // in JSON, a list even if it is empty
	return status, err
}

// Wait returns when the device has booted and all of its sockets answer, or when ctx
// ends. Neither the device nor its directory need exist yet.
func (c *Client) Wait(ctx context.Context) error {
	var why error
	for {
		// The control socket opens last, and a status is held back during a reboot.
		_, err := c.Status(ctx)
		if err == nil {
			return nil
		}
		if ctx.Err() == nil {
			why = err
		}
		select {
		case <-time.After(readyPause):
		case <-ctx.Done():
			if why == nil {
				return context.Cause(ctx)
			}
			return fmt.Errorf("%w: %s", context.Cause(ctx), why.Error())
		}
	}
}

// Policies returns the policies that were fixed when the device was made.
func (c *Client) Policies(ctx context.Context) (gatekeeper, weaver throttle.Policy, err error) {
	reply, err := ipc.Call(ctx, c.control, control.PoliciesRequest{})
	return reply.Gatekeeper, reply.Weaver, err
}

// AppFiles lists the running apps, and then the removed ones that have left files.
func (c *Client) AppFiles(ctx context.Context) ([]AppFiles, error) {
	return ipc.Call(ctx, c.control, control.AppFilesRequest{})
}

// DeleteAppFiles destroys the files of an app that the settings no longer have.
func (c *Client) DeleteAppFiles(ctx context.Context, uuid ipc.UUID) error {
	return c.do(ctx, control.DeleteAppFilesRequest{UUID: uuid})
}

// Stop stops the device, and waits up to 20 seconds until its state directory is free.
func (c *Client) Stop(ctx context.Context) error {
	if err := c.do(ctx, control.StopRequest{}); err != nil && !errors.Is(err, ipc.ErrClosed) {
		return err
	}
	dir, err := os.Open(c.dir)
	if errors.Is(err, fs.ErrNotExist) { // a throwaway device
		return nil
	}
	if err != nil {
		return err
	}
	defer dir.Close()
	for start := time.Now(); time.Since(start) < stopTimeout; time.Sleep(unlockPause) {
		err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if !errors.Is(err, syscall.EWOULDBLOCK) {
			return err
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return &ipc.Error{
		Kind:   ipc.ErrTimeout.Kind,
		Cause:  fmt.Sprintf("the device was told to stop, but %q is still in use after %v", c.dir, stopTimeout),
		Remedy: "see the output of `swtee serve`; killing it loses nothing",
	}
}
