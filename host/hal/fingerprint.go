package hal

import (
	"context"

	"github.com/swtee/swtee/apps/fingerprint/wire"
	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// Fingerprint is a client of the fingerprint app. Unlike fingerprintd, it hands
// no token to keystore and knows of no account.
type Fingerprint struct{ client *ipc.Client }

// NewFingerprint returns a client.
func NewFingerprint(dial ipc.Dialer) *Fingerprint {
	return &Fingerprint{ipc.NewClient(dial, ipc.Dialect{})}
}

// Close hangs up.
func (f *Fingerprint) Close() error { return f.client.Close() }

// Challenge starts an enrollment.
func (f *Fingerprint) Challenge(ctx context.Context, user gatekeeper.UID) (uint64, error) {
	return ipc.Call(ctx, f.client, wire.ChallengeRequest{User: user})
}

// Enroll adds a finger, given a password's token for the challenge.
func (f *Fingerprint) Enroll(ctx context.Context, user gatekeeper.UID, finger string, token authtoken.Token) error {
	_, err := ipc.Call(ctx, f.client, wire.EnrollRequest{User: user, Finger: finger, Token: token})
	return err
}

// Touch trades a finger for a token that carries the challenge. A stranger's is
// a [*throttle.WrongError], and any during a lockout a [*throttle.WaitError].
func (f *Fingerprint) Touch(ctx context.Context, user gatekeeper.UID, finger string, challenge uint64) (none authtoken.Token, _ error) {
	switch reply, err := ipc.Call(ctx, f.client, wire.TouchRequest{User: user, Finger: finger, Challenge: challenge}); {
	case err != nil:
		return none, err
	case reply.Token != nil:
		return *reply.Token, nil
	case reply.Compared:
		return none, &throttle.WrongError{Wait: reply.Wait}
	default:
		return none, &throttle.WaitError{Left: reply.Wait}
	}
}

// List describes a user's fingers and lockout, and costs no attempt.
func (f *Fingerprint) List(ctx context.Context, user gatekeeper.UID) (wire.Fingers, error) {
	return ipc.Call(ctx, f.client, wire.ListRequest{User: user})
}

// Remove removes one finger.
func (f *Fingerprint) Remove(ctx context.Context, user gatekeeper.UID, finger string) error {
	_, err := ipc.Call(ctx, f.client, wire.RemoveRequest{User: user, Finger: &finger})
	return err
}

// RemoveAll removes a user's fingers, if there are any.
func (f *Fingerprint) RemoveAll(ctx context.Context, user gatekeeper.UID) error {
	_, err := ipc.Call(ctx, f.client, wire.RemoveRequest{User: user})
	return err
}

// ResetChallenge returns the challenge for [Fingerprint.ResetLockout].
func (f *Fingerprint) ResetChallenge(ctx context.Context, user gatekeeper.UID) (uint64, error) {
	return ipc.Call(ctx, f.client, wire.ResetChallengeRequest{User: user})
}

// ResetLockout clears a user's failures, given a password's token for the
// challenge. Only a device with strong_auth set allows it.
func (f *Fingerprint) ResetLockout(ctx context.Context, user gatekeeper.UID, token authtoken.Token) error {
	_, err := ipc.Call(ctx, f.client, wire.ResetLockoutRequest{User: user, Token: token})
	return err
}
