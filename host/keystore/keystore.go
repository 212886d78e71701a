// Package keystore is the client of the service that keeps users' KeyMint keys
// by alias, and finds the auth token that each use of one needs.
//
// Describe a key with KeyMint's parameters and make it with [Client.Generate] or
// [Client.Import]. Add those of [Client.Binding] to tie it to the lock screen or
// to the user's fingers. Use it through [Client.Signer], or for any purpose and
// any size of input through [Client.Begin].
//
// # Refusals
//
// Keystore refuses with KeyMint's codes, whether it or KeyMint decides. Test
// for them with [errors.Is]:
//
//   - [wire.ErrKeyUserNotAuthenticated] and [wire.ErrDeviceLocked]: the key works
//     again after an unlock.
//   - [ErrKeyLost]: it never will.
//   - [wire.ErrKeyNotYetValid], [wire.ErrKeyExpired], [wire.ErrKeyMaxOpsExceeded]:
//     its dates or its use count forbid it.
package keystore

import (
	"context"
	"crypto"
	"crypto/x509"
	"fmt"
	"math"
	"time"

	mldsax509 "filippo.io/mldsa/x509"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// Keystore's own refusals.
var (
	ErrNotFound = &ipc.Error{Kind: "keystore.not_found", Cause: "no such key", Remedy: hint.NoKey(0)}
	ErrExists   = &ipc.Error{Kind: "keystore.exists", Cause: "the alias is taken", Remedy: "choose another, or delete that key first"}
	// ErrKeyLost means that the SID or the set of fingers to which a key is bound is gone.
	ErrKeyLost = &ipc.Error{Kind: "keystore.key_lost", Cause: "the key is lost for good", Remedy: "no unlock will help: delete it and make another"}
	// ErrNotEnrolled means that a user has nothing to bind a key to.
	ErrNotEnrolled = &ipc.Error{
		Kind: "keystore.not_enrolled", Cause: "there is nothing to bind the key to",
		Remedy: hint.NothingToBind(0),
	}
)

// A Key describes a key. Its material stays with KeyMint.
type Key struct {
	Alias           string
	Characteristics []wire.Characteristics
	// Certificates starts with the key's own. It is empty for a symmetric key.
	Certificates []wire.Certificate
	Uses         uint32 // so far, if the key has a USAGE_COUNT_LIMIT
	Lost         bool   // see ErrKeyLost
}

// Params returns the key's characteristics, whoever enforces them.
func (k Key) Params() (params wire.Params) {
	for _, level := range k.Characteristics {
		params = append(params, level.Params...)
	}
	return params
}

// PublicKey returns the public half of an asymmetric key. That of an ML-DSA key is
// filippo.io/mldsa's.
func (k Key) PublicKey() (crypto.PublicKey, error) {
	if len(k.Certificates) == 0 {
		return nil, fmt.Errorf("%q is a symmetric key, and has no public half", k.Alias)
	}
	leaf, err := x509.ParseCertificate(k.Certificates[0].DER)
	if err != nil {
		return nil, fmt.Errorf("the certificate of %q: %w", k.Alias, err)
	}
	return mldsax509.ParsePKIXPublicKey(leaf.RawSubjectPublicKeyInfo)
}

// A Client talks to keystore. It is safe for concurrent use.
type Client struct {
	dial   ipc.Dialer
	client *ipc.Client
}

// New returns a client that connects when it is first used.
func New(dial ipc.Dialer) *Client { return &Client{dial, ipc.NewClient(dial, calls.Dialect())} }

// Close hangs up. Operations in progress have channels of their own.
func (c *Client) Close() error { return c.client.Close() }

func (c *Client) key(ctx context.Context, request ipc.Request[calls.Key]) (Key, error) {
	reply, err := ipc.Call(ctx, c.client, request)
	return Key(reply), err
}

// Generate makes a key under an alias of up to 255 bytes. Keystore adds the
// creation date, and the certificate's dates and the attestation's application
// ID where KeyMint needs them.
func (c *Client) Generate(ctx context.Context, user gatekeeper.UID, alias string, params wire.Params) (Key, error) {
	return c.key(ctx, calls.CreateKey{ID: calls.KeyID{User: user, Alias: alias}, Params: params})
}

// Import is like Generate, for a key that exists already.
func (c *Client) Import(ctx context.Context, user gatekeeper.UID, alias string, params wire.Params, format wire.KeyFormat, data []byte) (Key, error) {
	return c.key(ctx, calls.CreateKey{
		ID: calls.KeyID{User: user, Alias: alias}, Params: params, Material: &calls.Material{Format: format, Data: data},
	})
}

// GenerateInStrongBox is like Generate, for a key that the StrongBox is to keep.
// On a device without one it returns [wire.ErrHardwareTypeUnavailable], which an
// Android app sees as a StrongBoxUnavailableException.
func (c *Client) GenerateInStrongBox(ctx context.Context, user gatekeeper.UID, alias string, params wire.Params) (Key, error) {
	return c.key(ctx, calls.CreateStrongBoxKey{ID: calls.KeyID{User: user, Alias: alias}, Params: params})
}

// ImportInStrongBox is like GenerateInStrongBox, for a key that exists already.
func (c *Client) ImportInStrongBox(ctx context.Context, user gatekeeper.UID, alias string, params wire.Params, format wire.KeyFormat, data []byte) (Key, error) {
	return c.key(ctx, calls.CreateStrongBoxKey{
		ID: calls.KeyID{User: user, Alias: alias}, Params: params, Material: &calls.Material{Format: format, Data: data},
	})
}

// Get describes a key.
func (c *Client) Get(ctx context.Context, user gatekeeper.UID, alias string) (Key, error) {
	return c.key(ctx, calls.GetKey{ID: calls.KeyID{User: user, Alias: alias}})
}

// List returns a user's aliases, sorted. A key whose file is too damaged to show its
// alias is listed under the file's name, which [Client.Delete] takes.
func (c *Client) List(ctx context.Context, user gatekeeper.UID) ([]string, error) {
	return ipc.Call(ctx, c.client, calls.ListKeys{User: user})
}

// Delete destroys a key.
func (c *Client) Delete(ctx context.Context, user gatekeeper.UID, alias string) error {
	return calls.Tell(ctx, c.client, calls.DeleteKey{ID: calls.KeyID{User: user, Alias: alias}})
}

// AddToken gives keystore a token from an authenticator of your own. The lock
// screen, gatekeeperd and fingerprintd hand theirs over by themselves.
func (c *Client) AddToken(ctx context.Context, token authtoken.Token) error {
	return calls.Tell(ctx, c.client, calls.AddToken{Token: token})
}

// PerOperation is the timeout of a key that needs a token for each operation.
const PerOperation time.Duration = 0

// Binding returns the parameters of a key that works for timeout, in whole
// seconds, after the user authenticates in one of the given ways.
//
// A key for [authtoken.Fingerprint] alone is bound to today's set of fingers, and
// is lost when another is enrolled. Any other is bound to the user's SID.
func (c *Client) Binding(ctx context.Context, user gatekeeper.UID, types authtoken.Type, timeout time.Duration) (wire.Params, error) {
	if timeout < 0 || timeout%time.Second != 0 || timeout/time.Second > math.MaxUint32 {
		return nil, calls.Invalid("a key's timeout is whole seconds, up to 136y, not %v", timeout)
	}
	id, err := ipc.Call(ctx, c.client, calls.BindKey{User: user, Types: types})
	if err != nil {
		return nil, err
	}
	params := wire.Params{wire.TagUserSecureID.Of(id), wire.TagUserAuthType.Of(types)}
	if timeout != PerOperation {
		params = append(params, wire.TagAuthTimeout.Of(uint32(timeout/time.Second)))
	}
	return params, nil
}
