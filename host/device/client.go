package device

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// pingTimeout is how long a live device may take to say so.
const pingTimeout = time.Second

// A Client controls a running device. It is safe for concurrent use.
type Client struct {
	dir     string
	control *ipc.Client
}

// Connect returns a client for the device in dir. It connects when first used.
func Connect(dir string) *Client {
	return &Client{dir, ipc.NewClient(Socket(dir, controlPort), ipc.Dialect{})}
}

// Close hangs up. The device runs on.
func (c *Client) Close() error { return c.control.Close() }

func (c *Client) do(ctx context.Context, request ipc.Request[done]) error {
	_, err := ipc.Call(ctx, c.control, request)
	return err
}

func (c *Client) ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	return c.do(ctx, pingRequest{})
}

// Status describes the device.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return ipc.Call(ctx, c.control, statusRequest{})
}

// Policies returns the policies that were fixed when the device was made.
func (c *Client) Policies(ctx context.Context) (gatekeeper, weaver throttle.Policy, err error) {
	reply, err := ipc.Call(ctx, c.control, policiesRequest{})
	return reply.Gatekeeper, reply.Weaver, err
}

// Stop stops the device, and waits until its state directory is free.
func (c *Client) Stop(ctx context.Context) error {
	if err := c.do(ctx, stopRequest{}); err != nil && !errors.Is(err, ipc.ErrClosed) {
		return err
	}
	dir, err := os.Open(c.dir)
	if errors.Is(err, os.ErrNotExist) { // a throwaway device
		return nil
	}
	if err != nil {
		return err
	}
	defer dir.Close()
	return lock(ctx, dir, func() bool { return false })
}

// Advance moves a lab device's clock forward, and returns its new reading.
func (c *Client) Advance(ctx context.Context, by time.Duration) (time.Duration, error) {
	return ipc.Call(ctx, c.control, advanceRequest{by})
}

// Reboot cuts a lab device's power, and returns when it has booted again.
func (c *Client) Reboot(ctx context.Context) error { return c.reboot(ctx, rebootRequest{}) }

// reboot makes a request after which the device stops if it cannot boot, perhaps
// before it has answered.
func (c *Client) reboot(ctx context.Context, request ipc.Request[done]) error {
	err := c.do(ctx, request)
	if errors.Is(err, ipc.ErrClosed) {
		return &ipc.Error{Kind: ipc.ErrClosed.Kind, Cause: "the device stopped, and did not boot again", Remedy: "the output of `swtee serve` says why"}
	}
	return err
}
