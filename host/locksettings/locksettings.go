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
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// A Client talks to the lock screen. It is safe for concurrent use.
type Client struct{ client *ipc.Client }

// New returns a client that connects when it is first used.
func New(dial ipc.Dialer) *Client { return &Client{ipc.NewClient(dial, calls.Dialect())} }

// Close hangs up.
func (c *Client) Close() error { return c.client.Close() }

func (c *Client) tell(ctx context.Context, request ipc.Request[calls.Done]) error {
	return typed(calls.Tell(ctx, c.client, request))
}

// Set gives a credential to a user who has none, and locks the screen.
func (c *Client) Set(ctx context.Context, user wire.UID, credential Credential) error {
	return c.tell(ctx, calls.SetCredential{User: user, New: credential.wire()})
}

// Reset is like Set, but replaces any credential without asking for it. The
// storage key, the bound keys, the fingers and the recovery token are lost.
func (c *Client) Reset(ctx context.Context, user wire.UID, credential Credential) error {
	return c.tell(ctx, calls.SetCredential{User: user, New: credential.wire(), Reset: true})
}

// Unlocked is what the right credential yields.
type Unlocked struct {
	// StorageKey is the key to the user's credential-encrypted storage.
	StorageKey [32]byte
	// Token has been given to keystore. It is zero if the user has no credential.
	Token authtoken.Token
}

// Unlock checks a credential and unlocks the screen. After [Client.Clear], it
// takes the zero Credential.
func (c *Client) Unlock(ctx context.Context, user wire.UID, credential Credential) (Unlocked, error) {
	return c.UnlockFor(ctx, user, credential, 0)
}

// UnlockFor is Unlock with a challenge in the token: that of a keystore
// operation, or of a finger's enrollment.
func (c *Client) UnlockFor(ctx context.Context, user wire.UID, credential Credential, challenge uint64) (Unlocked, error) {
	reply, err := ipc.Call(ctx, c.client, calls.Unlock{User: user, Credential: credential.wire(), Challenge: challenge})
	return Unlocked(reply), typed(err)
}

// Change replaces the credential, starts the policy again, and unlocks.
func (c *Client) Change(ctx context.Context, user wire.UID, current, next Credential) error {
	return c.tell(ctx, calls.ChangeCredential{User: user, Current: current.wire(), New: next.wire()})
}

// Clear removes the credential, and with it the bound keys, the fingers and the
// recovery token.
func (c *Client) Clear(ctx context.Context, user wire.UID, current Credential) error {
	return c.tell(ctx, calls.ClearCredential{User: user, Current: current.wire()})
}

// NewRecoveryToken returns a token for [Client.Recover], and ends any earlier
// one. The device keeps no copy. It stays good through changes and recoveries.
func (c *Client) NewRecoveryToken(ctx context.Context, user wire.UID, current Credential) (string, error) {
	token, err := ipc.Call(ctx, c.client, calls.ReplaceRecoveryToken{User: user, Current: current.wire()})
	return token, typed(err)
}

// DeliverRecoveryToken is like NewRecoveryToken, but ends the earlier token only
// once deliver has put the new one somewhere safe. If deliver fails, the new one is
// ended instead. If this process or the device dies in between, both work.
func (c *Client) DeliverRecoveryToken(ctx context.Context, user wire.UID, current Credential, deliver func(token string) error) error {
	offer, err := ipc.Call(ctx, c.client, calls.OfferRecoveryToken{User: user, Current: current.wire()})
	if err != nil {
		return typed(err)
	}
	deliveryErr := deliver(offer.Token)
	err = c.tell(ctx, calls.DecideRecoveryToken{User: user, Offer: offer.ID, Delivered: deliveryErr == nil})
	switch {
	case deliveryErr != nil:
		return fmt.Errorf("the new token was not delivered, so any earlier one is still in force: %w", deliveryErr)
	case errors.Is(err, ErrNoRecoveryToken):
		return fmt.Errorf("the token that was just delivered does not work: %w", err)
	case err != nil:
		return &ipc.Error{
			Cause:  fmt.Sprintf("the new token is delivered and works, but any earlier one may work too: %v", err),
			Remedy: "keep the new token; the next `swtee lock token` ends both",
		}
	}
	return nil
}

// RevokeRecoveryToken ends the user's recovery token, if there is one.
func (c *Client) RevokeRecoveryToken(ctx context.Context, user wire.UID, current Credential) error {
	_, err := ipc.Call(ctx, c.client, calls.ReplaceRecoveryToken{User: user, Current: current.wire(), Revoke: true})
	return typed(err)
}

// Recover is Change with a recovery token in place of the credential. It works
// when no guesses are left, but not during an account lockout.
func (c *Client) Recover(ctx context.Context, user wire.UID, token string, next Credential) error {
	return c.tell(ctx, calls.Recover{User: user, Token: []byte(token), New: next.wire()})
}

// Lock locks the screen. As on Android, a key with a timeout works until that
// ends, unless it has UNLOCKED_DEVICE_REQUIRED.
func (c *Client) Lock(ctx context.Context, user wire.UID) error {
	return c.tell(ctx, calls.Lock{User: user})
}

// Status describes a user's lock.
type Status struct {
	Type     Type
	Locked   bool
	Recovery bool   // there is a recovery token
	Primary  string // the limiter in the TEE: "weaver", "gatekeeper" or none
	SID      authtoken.SID
	Failures uint32
	// Wait is the longer of the device's two limiters' waits, and AccountWait
	// what is left of an account lockout. A guess needs both to be over.
	Wait, AccountWait time.Duration
}

// Status costs no guess.
func (c *Client) Status(ctx context.Context, user wire.UID) (Status, error) {
	s, err := ipc.Call(ctx, c.client, calls.GetLockStatus{User: user})
	return Status{Type(s.Type), s.Locked, s.Recovery, s.Primary, s.SID, s.Failures, s.Wait, s.AccountWait}, err
}
