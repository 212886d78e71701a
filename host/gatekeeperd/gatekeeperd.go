// Package gatekeeperd is the client of the service that stands between Android
// and Gatekeeper. It remembers each user's SID, and hands every auth token to
// keystore, so that a password verified here releases the keys bound to it.
//
// Most programs want package locksettings, which is built on this one. Use it
// directly to test a lock screen of your own.
//
// A wrong password matches [*throttle.WrongError] under [errors.As], and a guess
// that comes too soon [*throttle.WaitError]. Any other error is a fault.
package gatekeeperd

import (
	"context"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// A Client talks to gatekeeperd. It is safe for concurrent use.
type Client struct{ client *ipc.Client }

// New returns a client that connects when it is first used.
func New(dial ipc.Dialer) *Client { return &Client{ipc.NewClient(dial, calls.Dialect())} }

// Close hangs up.
func (c *Client) Close() error { return c.client.Close() }

// Enroll sets a password under a new SID, so keys that are bound to an earlier
// one are lost. Keystore gets a token at once.
func (c *Client) Enroll(ctx context.Context, user wire.UID, password []byte) (hal.Enrollment, error) {
	reply, err := ipc.Call(ctx, c.client, calls.Enroll{User: user, Password: password})
	return hal.Enrollment(reply), err
}

// Reenroll changes a password and keeps the SID. It counts as a guess.
func (c *Client) Reenroll(ctx context.Context, user wire.UID, handle wire.Handle, current, password []byte) (hal.Enrollment, error) {
	if len(handle) == 0 { // which would ask for a new SID
		return hal.Enrollment{}, calls.Invalid("the handle is empty")
	}
	reply, err := ipc.Call(ctx, c.client, calls.Enroll{User: user, Handle: handle, Current: current, Password: password})
	return hal.Enrollment(reply), err
}

// Verify checks a password. Keystore has the token by the time it is returned.
func (c *Client) Verify(ctx context.Context, user wire.UID, challenge uint64, handle wire.Handle, password []byte) (authtoken.Token, error) {
	return ipc.Call(ctx, c.client, calls.Verify{User: user, Challenge: challenge, Handle: handle, Password: password})
}

// SID returns a user's SID, or zero if the user has none.
func (c *Client) SID(ctx context.Context, user wire.UID) (authtoken.SID, error) {
	return ipc.Call(ctx, c.client, calls.GetSID{User: user})
}

// ClearSID ends a user's enrollment, and with it the keys bound to the SID.
func (c *Client) ClearSID(ctx context.Context, user wire.UID) error {
	return calls.Tell(ctx, c.client, calls.ClearSID{User: user})
}
