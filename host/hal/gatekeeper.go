package hal

import (
	"context"
	"errors"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	keymintwire "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// Gatekeeper is a client of Gatekeeper.
//
// Its wire reports a wrong password as [wire.ErrGeneral], like any fault, or as
// a [*throttle.WaitError] of at most 24 days if that guess starts a wait.
// [Gatekeeper.Explain] recovers the rest.
type Gatekeeper struct{ client *ipc.Client }

// NewGatekeeper returns a client.
func NewGatekeeper(dial ipc.Dialer) *Gatekeeper {
	return &Gatekeeper{ipc.NewClient(dial, wire.Dialect())}
}

// Close hangs up.
func (g *Gatekeeper) Close() error { return g.client.Close() }

// An Enrollment is a user's identity, and the handle with which to verify it.
type Enrollment struct {
	SID    authtoken.SID
	Handle wire.Handle
}

// Enroll sets a password without proof of an earlier one. The user gets a new
// SID, so keys that are bound to an earlier one are lost.
func (g *Gatekeeper) Enroll(ctx context.Context, uid wire.UID, password []byte) (Enrollment, error) {
	return g.enroll(ctx, wire.EnrollRequest{UID: uid, NewPassword: password})
}

// Reenroll changes a password and keeps the SID. It counts as a guess.
func (g *Gatekeeper) Reenroll(ctx context.Context, uid wire.UID, handle wire.Handle, current, password []byte) (Enrollment, error) {
	return g.enroll(ctx, wire.EnrollRequest{UID: uid, CurrentHandle: &handle, CurrentPassword: &current, NewPassword: password})
}

func (g *Gatekeeper) enroll(ctx context.Context, request wire.EnrollRequest) (Enrollment, error) {
	reply, err := ipc.Call(ctx, g.client, request)
	return Enrollment{authtoken.SID(reply.SID), reply.Handle}, err
}

// Verify checks a password, and returns a token that carries the challenge.
func (g *Gatekeeper) Verify(ctx context.Context, uid wire.UID, challenge uint64, handle wire.Handle, password []byte) (authtoken.Token, error) {
	reply, err := ipc.Call(ctx, g.client, wire.VerifyRequest{UID: uid, Challenge: int64(challenge), Handle: handle, Password: password})
	return authtoken.Token(reply.Token), err
}

// DeleteUser ends a user's enrollment.
func (g *Gatekeeper) DeleteUser(ctx context.Context, uid wire.UID) error {
	_, err := ipc.Call(ctx, g.client, wire.DeleteUserRequest{UID: uid})
	return err
}

// DeleteAllUsers ends every enrollment.
func (g *Gatekeeper) DeleteAllUsers(ctx context.Context) error {
	_, err := ipc.Call(ctx, g.client, wire.DeleteAllUsersRequest{})
	return err
}

// SharedSecretParameters returns Gatekeeper's share of the token key agreement.
// One that gets the key in another way answers [wire.ErrUnimplemented].
func (g *Gatekeeper) SharedSecretParameters(ctx context.Context) (keymintwire.SharedSecretParameters, error) {
	reply, err := ipc.Call(ctx, g.client, wire.SharedSecretParametersRequest{})
	return keymintwire.SharedSecretParameters(reply.Parameters), err
}

// ComputeSharedSecret derives the token key from the sorted shares of all
// parties, and returns a value that is equal among those that agree.
func (g *Gatekeeper) ComputeSharedSecret(ctx context.Context, parties []keymintwire.SharedSecretParameters) ([]byte, error) {
	var request wire.ComputeSharedSecretRequest
	for _, party := range parties {
		request.Parties = append(request.Parties, wire.SharedSecretParameters(party))
	}
	reply, err := ipc.Call(ctx, g.client, request)
	return reply.SharingCheck, err
}

// Throttle costs no guess. Only swtee's Gatekeeper answers it.
func (g *Gatekeeper) Throttle(ctx context.Context, uid wire.UID) (Throttle, error) {
	reply, err := ipc.Call(ctx, g.client, wire.ThrottleRequest{UID: uid})
	return Throttle{reply.Failures, throttle.FromMilliseconds(reply.WaitMS)}, err
}

// Explain refines the error of a user's latest Verify or Reenroll: a wrong
// password becomes a [*throttle.WrongError], and a wait gets its full length.
// Any other error, and any error from another Gatekeeper than swtee's, is
// returned as it is.
func (g *Gatekeeper) Explain(ctx context.Context, uid wire.UID, refusal error) error {
	wait, waiting := errors.AsType[*throttle.WaitError](refusal)
	if !waiting && !errors.Is(refusal, wire.ErrGeneral) {
		return refusal
	}
	reply, err := ipc.Call(ctx, g.client, wire.ThrottleRequest{UID: uid})
	if err != nil {
		return refusal
	}
	left := throttle.FromMilliseconds(reply.WaitMS)
	if waiting {
		left = max(left, wait.Left)
	}
	switch {
	case reply.Wrong:
		return &throttle.WrongError{Wait: left}
	case waiting && left > wait.Left:
		return &throttle.WaitError{Left: left}
	}
	return refusal
}
