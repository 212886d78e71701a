// Package locksettings is the client of the lock screen: Android's
// LockSettingsService, with its synthetic password and software rate limiter.
//
// Each user, from 0 to 99,999, has at most one [Credential]. [Client.Unlock]
// trades it for the user's storage key, and gives keystore the token that
// releases the user's keys. [Client.Change] and [Client.Recover] keep both the
// storage key and those keys. [Client.Clear] keeps only the storage key, and
// [Client.Reset] neither. After a power cut, each has happened wholly or not at all.
//
// Every call that takes the current credential is a guess. If it is refused, the
// error is a [*RefusedError]. Any other error says nothing about the credential.
// [Client.Status] tells how long to wait, and costs nothing.
package locksettings

import (
	"context"
	"errors"
	"fmt"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
)

// A Client talks to the lock screen. It is safe for concurrent use.
type Client struct{ client *ipc.Client }

// New returns a client that connects when it is first used.
func New(dial ipc.Dialer) *Client { return &Client{ipc.NewClient(dial, calls.Dialect())} }

// Close hangs up.
func (c *Client) Close() error { return c.client.Close() }

// Set gives a credential to a user who has none, and locks the screen.
func (c *Client) Set(ctx context.Context, user wire.UID, credential Credential) error {
	return calls.Tell(ctx, c.client, calls.SetCredential{User: user, New: credential})
}

// Reset is like Set, but replaces any credential without asking for it. The
// storage key, the bound keys, the fingers and the recovery token are lost.
func (c *Client) Reset(ctx context.Context, user wire.UID, credential Credential) error {
	return calls.Tell(ctx, c.client, calls.SetCredential{User: user, New: credential, Reset: true})
}

// Unlocked is what the right credential yields:
//
//	StorageKey [32]byte        // of the user's credential-encrypted storage
//	Token      authtoken.Token // given to keystore already; zero if the user has no credential
type Unlocked = calls.Unlocked

// Unlock checks a credential and unlocks the screen. After [Client.Clear], it
// takes the zero Credential.
func (c *Client) Unlock(ctx context.Context, user wire.UID, credential Credential) (Unlocked, error) {
	return c.UnlockFor(ctx, user, credential, 0)
}

// UnlockFor is Unlock with a challenge in the token: that of a keystore
// operation, or of a finger's enrollment.
func (c *Client) UnlockFor(ctx context.Context, user wire.UID, credential Credential, challenge uint64) (Unlocked, error) {
	return ipc.Call(ctx, c.client, calls.Unlock{User: user, Credential: credential, Challenge: challenge})
}

// Change replaces the credential, starts the policy again, and unlocks.
func (c *Client) Change(ctx context.Context, user wire.UID, current, next Credential) error {
	return calls.Tell(ctx, c.client, calls.ChangeCredential{User: user, Current: current, New: next})
}

// Clear removes the credential, and with it the bound keys, the fingers and the
// recovery token.
func (c *Client) Clear(ctx context.Context, user wire.UID, current Credential) error {
	return calls.Tell(ctx, c.client, calls.ClearCredential{User: user, Current: current})
}

// NewRecoveryToken returns a token for [Client.Recover], and ends any earlier
// one. The device keeps no copy. It stays good through changes and recoveries.
func (c *Client) NewRecoveryToken(ctx context.Context, user wire.UID, current Credential) (string, error) {
	return ipc.Call(ctx, c.client, calls.ReplaceRecoveryToken{User: user, Current: current})
}

// DeliverRecoveryToken is like NewRecoveryToken, but ends the earlier token only
// once deliver has put the new one somewhere safe. If deliver fails, the new one is
// ended instead. If this process or the device dies in between, both work.
func (c *Client) DeliverRecoveryToken(ctx context.Context, user wire.UID, current Credential, deliver func(token string) error) error {
	offer, err := ipc.Call(ctx, c.client, calls.OfferRecoveryToken{User: user, Current: current})
	if err != nil {
		return err
	}
	return c.decide(ctx, user, offer, deliver(offer.Token))
}

// DeliverRecoveryTokenOver is DeliverRecoveryToken to a place that holds some earlier text.
// It tells deliver whether that is a token which the new one ends, and so may be overwritten.
func (c *Client) DeliverRecoveryTokenOver(ctx context.Context, user wire.UID, current Credential, earlier string, deliver func(token string, endsEarlier bool) error) error {
	const longestToken = 256
	if len(earlier) > longestToken {
		earlier = ""
	}
	reply, err := ipc.Call(ctx, c.client, calls.OfferRecoveryTokenOver{User: user, Current: current, Earlier: []byte(earlier)})
	if err != nil {
		return err
	}
	return c.decide(ctx, user, reply.Offer, deliver(reply.Offer.Token, reply.EndsEarlier))
}

func (c *Client) decide(ctx context.Context, user wire.UID, offer calls.Offer, deliveryErr error) error {
	err := calls.Tell(ctx, c.client, calls.DecideRecoveryToken{User: user, Offer: offer.ID, Delivered: deliveryErr == nil})
	switch {
	case deliveryErr != nil:
		return fmt.Errorf("the new token was not delivered, so any earlier one is still in force: %w", deliveryErr)
	case errors.Is(err, ErrNoRecoveryToken):
		return fmt.Errorf("the token that was just delivered does not work: %w", err)
	case err != nil:
		return ipc.WithHint(fmt.Errorf("the new token is delivered and works, but any earlier one may work too: %s", err.Error()),
			"keep the new token; the next "+hint.Command(user, "lock token")+" ends both")
	}
	return nil
}

// RevokeRecoveryToken ends the user's recovery token, if there is one.
func (c *Client) RevokeRecoveryToken(ctx context.Context, user wire.UID, current Credential) error {
	_, err := ipc.Call(ctx, c.client, calls.ReplaceRecoveryToken{User: user, Current: current, Revoke: true})
	return err
}

// Recover is Change with a recovery token in place of the credential. It works
// when no guesses are left, but not during an account lockout.
func (c *Client) Recover(ctx context.Context, user wire.UID, token string, next Credential) error {
	return calls.Tell(ctx, c.client, calls.Recover{User: user, Token: []byte(token), New: next})
}

// Lock locks the screen. As on Android, a key with a timeout works until that
// ends, unless it has UNLOCKED_DEVICE_REQUIRED.
func (c *Client) Lock(ctx context.Context, user wire.UID) error {
	return calls.Tell(ctx, c.client, calls.Lock{User: user})
}

// Status describes a user's lock:
//
//	Type        Type
//	Locked      bool
//	Recovery    bool   // there is a recovery token
//	Primary     string // the limiter in the TEE: "weaver", "gatekeeper" or none
//	SID         authtoken.SID
//	Failures    uint32
//	Wait        time.Duration // the longer of the device's two limiters' waits
//	AccountWait time.Duration // left of an account lockout; a guess needs both to be over
type Status = calls.LockStatus

// Status costs no guess.
func (c *Client) Status(ctx context.Context, user wire.UID) (Status, error) {
	return ipc.Call(ctx, c.client, calls.GetLockStatus{User: user})
}
