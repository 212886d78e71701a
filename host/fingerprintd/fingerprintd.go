// Package fingerprintd is the client of the fingerprint service, and of its
// virtual sensor, on which a finger is a name.
//
// To enroll a finger, get a [Client.Challenge], pass it to the lock screen's
// UnlockFor, and give the token to [Client.Enroll].
//
// [Client.Touch] is the user's side. With no prompt open, a known finger unlocks
// the screen. [Client.Authenticate] is an app's side: it opens a [Prompt], which
// takes the user's touches until one matches. Either way keystore gets the token.
//
// A finger that is refused gives a *RefusedError of package locksettings. The other
// refusals are those of package [wire].
package fingerprintd

import (
	"context"
	"errors"

	"github.com/swtee/swtee/apps/fingerprint/wire"
	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// ErrCancelled ends a prompt that was cancelled, or replaced by a later one.
var ErrCancelled = &ipc.Error{Kind: "fingerprintd.cancelled", Cause: "the fingerprint prompt was cancelled", Remedy: "try again"}

// A Client talks to fingerprintd. It is safe for concurrent use.
type Client struct {
	dial   ipc.Dialer
	client *ipc.Client
}

// New returns a client that connects when it is first used.
func New(dial ipc.Dialer) *Client { return &Client{dial, ipc.NewClient(dial, calls.Dialect())} }

// Close hangs up. Open prompts have channels of their own.
func (c *Client) Close() error { return c.client.Close() }

// Challenge starts an enrollment. It is good for one finger, within ten minutes.
func (c *Client) Challenge(ctx context.Context, user gatekeeper.UID) (uint64, error) {
	return ipc.Call(ctx, c.client, calls.NewChallenge{User: user})
}

// Enroll adds a finger. That changes the authenticator ID, so the keys that are
// bound to the earlier set of fingers are lost.
func (c *Client) Enroll(ctx context.Context, user gatekeeper.UID, finger string, token authtoken.Token) error {
	return calls.Tell(ctx, c.client, calls.EnrollFinger{User: user, Finger: finger, Token: token})
}

// List describes a user's fingers, and their lockout on this device.
func (c *Client) List(ctx context.Context, user gatekeeper.UID) (wire.Fingers, error) {
	reply, err := ipc.Call(ctx, c.client, calls.ListFingers{User: user})
	return wire.Fingers(reply), err
}

// Remove removes a finger. Keys that are bound to fingers are lost with the last.
func (c *Client) Remove(ctx context.Context, user gatekeeper.UID, finger string) error {
	return calls.Tell(ctx, c.client, calls.RemoveFinger{User: user, Finger: finger})
}

// Touch puts a finger on the sensor, and returns the token if it is the user's.
func (c *Client) Touch(ctx context.Context, user gatekeeper.UID, finger string) (authtoken.Token, error) {
	return ipc.Call(ctx, c.client, calls.Touch{User: user, Finger: finger})
}

// A Prompt is an authentication in progress.
type Prompt struct {
	id uint64
	// The prompt dies with the channel that opened it, which stays idle so that
	// fingerprintd notices when it closes.
	owner, waiter *ipc.Client
}

// Authenticate opens a prompt for a token with the challenge, and returns at
// once. It cancels any that the user has open. The caller must call Cancel.
func (c *Client) Authenticate(ctx context.Context, user gatekeeper.UID, challenge uint64) (*Prompt, error) {
	owner := ipc.NewClient(c.dial, calls.Dialect())
	id, err := ipc.Call(ctx, owner, calls.Authenticate{User: user, Challenge: challenge})
	if err != nil {
		owner.Close()
		return nil, err
	}
	return &Prompt{id, owner, ipc.NewClient(c.dial, calls.Dialect())}, nil
}

// Wait returns when a finger matches, a lockout starts, or the prompt is
// cancelled. If ctx ends first, the prompt stays open.
func (p *Prompt) Wait(ctx context.Context) (authtoken.Token, error) {
	token, err := ipc.Call(ctx, p.waiter, calls.AwaitPrompt{Prompt: p.id})
	if errors.Is(err, ipc.ErrClosed) { // by Cancel, or by a reboot
		err = ErrCancelled
	}
	return token, err
}

// Cancel closes the prompt. It is harmless after the end, so it can be deferred.
func (p *Prompt) Cancel(ctx context.Context) {
	_ = calls.Tell(ctx, p.owner, calls.CancelPrompt{Prompt: p.id}) // hanging up does the same, a moment later
	p.owner.Close()
	p.waiter.Close()
}
