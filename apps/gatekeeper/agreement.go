package gatekeeper

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/sharedsecret"
)

// An agreement is Gatekeeper's side of ISharedSecret.
type agreement struct {
	party *sharedsecret.Party
	key   atomic.Pointer[authtoken.Key]
}

func newAgreement(preShared [32]byte, random io.Reader) (*agreement, error) {
	party, err := sharedsecret.NewParty(preShared, random)
	return &agreement{party: party}, err
}

func (a *agreement) tokenKey(context.Context) (authtoken.Key, error) {
	if key := a.key.Load(); key != nil {
		return *key, nil
	}
	return authtoken.Key{}, errors.New("the shared secret has not been agreed")
}

func (g *gatekeeper) sharedSecretParameters(context.Context, wire.SharedSecretParametersRequest) (reply wire.SharedSecretParametersReply, _ error) {
	if g.agreement == nil {
		return reply, wire.ErrUnimplemented
	}
	reply.Parameters = wire.SharedSecretParameters(g.agreement.party.Parameters())
	return reply, nil
}

func (g *gatekeeper) computeSharedSecret(_ context.Context, r wire.ComputeSharedSecretRequest) (reply wire.ComputeSharedSecretReply, _ error) {
	if g.agreement == nil {
		return reply, wire.ErrUnimplemented
	}
	parties := make([]sharedsecret.Parameters, len(r.Parties))
	for i, party := range r.Parties {
		parties[i] = sharedsecret.Parameters(party)
	}
	key, check, err := g.agreement.party.Compute(parties)
	if err != nil {
		return reply, fmt.Errorf("%w: %w", wire.ErrInvalidArgument, err)
	}
	g.agreement.key.Store(&key)
	return wire.ComputeSharedSecretReply{SharingCheck: check}, nil
}
