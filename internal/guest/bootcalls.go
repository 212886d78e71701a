package guest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
)

func opOf[Reply any](request ipc.Request[Reply]) int64 { return int64(request.Op().Code) }

// isBootCall reports whether an op tells KeyMint something that lasts for one boot.
func isBootCall(op int64) bool {
	return slices.Contains([]int64{
		opOf(wire.SetBootInfoRequest{}),
		opOf(wire.SetHALInfoRequest{}),
		opOf(wire.SetHALVersionRequest{}),
		opOf(wire.SetAttestationIDsRequest{}),
		opOf(wire.GetSharedSecretParametersRequest{}),
		opOf(wire.ComputeSharedSecretRequest{}),
		opOf(wire.EarlyBootEndedRequest{}),
		opOf(wire.SetAdditionalAttestationInfoRequest{}),
	}, op)
}

// A bootCall is a request as the guest sent it.
type bootCall struct {
	op      int64
	request []byte
	// share is KeyMint's part in the agreement, as the guest knew it then.
	share wire.SharedSecretParameters
}

// maxBootCalls bounds the calls that are kept. Android makes eight.
const maxBootCalls = 32

// bootCalls is what KeyMint has accepted from one boot of the guest. A guest does not
// notice when a lab reboots its TEE, and so does not make those calls again.
//
// A crash of KeyMint needs less: the app remembers its boot, and only its share of
// the agreement is new.
type bootCalls struct {
	// mu is held from a call until it is kept, so that a reboot cannot come in between.
	mu       sync.Mutex
	accepted []bootCall
	share    wire.SharedSecretParameters // as the guest was last told it
}

// send passes on a call of the guest's, and keeps it if it succeeds.
func (b *bootCalls) send(ctx context.Context, keyMint *ipc.Client, op int64, request []byte) ([]byte, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	call := bootCall{op, request, b.share}
	reply, err := keyMint.Exchange(ctx, call.request)
	if err != nil {
		return nil, err
	}
	if call.op == opOf(wire.ComputeSharedSecretRequest{}) && refusalIn(reply) != nil {
		// KeyMint may have restarted since it gave the guest its share.
		reply, err = agree(ctx, keyMint, call)
		if err != nil {
			return nil, err
		}
	}
	if refusalIn(reply) != nil {
		return reply, nil
	}
	if call.op == opOf(wire.GetSharedSecretParametersRequest{}) {
		var success envelope[*envelope[wire.Reply[wire.SharedSecretParameters]]]
		if err := ipc.Unmarshal(reply, &success); err != nil || success.Body == nil {
			return nil, ipc.ErrMalformed.With("KeyMint's share of the agreement")
		}
		b.share = success.Body.Body.Value
		return reply, nil
	}
	b.keep(call)
	return reply, nil
}

// keep adds a call. Each agreement replaces the last, and a call that is sent twice
// needs to be repeated only once.
func (b *bootCalls) keep(call bootCall) {
	if call.op == opOf(wire.ComputeSharedSecretRequest{}) {
		b.accepted = slices.DeleteFunc(b.accepted, func(old bootCall) bool { return old.op == call.op })
	}
	known := slices.ContainsFunc(b.accepted, func(old bootCall) bool { return bytes.Equal(old.request, call.request) })
	if !known && len(b.accepted) < maxBootCalls {
		call.request = bytes.Clone(call.request)
		b.accepted = append(b.accepted, call)
	}
}

// repeat makes the calls again, in their order, for a KeyMint that has just booted.
func (b *bootCalls) repeat(ctx context.Context, keyMint *ipc.Client) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	var failures []error
	for _, call := range b.accepted {
		reply, err := retrying(func() ([]byte, error) {
			if call.op == opOf(wire.ComputeSharedSecretRequest{}) {
				return agree(ctx, keyMint, call)
			}
			return keyMint.Exchange(ctx, call.request)
		})
		if err == nil {
			err = refusalIn(reply)
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("op %#x: %w", call.op, err))
		}
	}
	return errors.Join(failures...)
}

// agree sends a computeSharedSecret, with KeyMint's present share in place of the
// one that the guest knows.
func agree(ctx context.Context, keyMint *ipc.Client, call bootCall) ([]byte, error) {
	var request envelope[wire.ComputeSharedSecretRequest]
	if err := ipc.Unmarshal(call.request, &request); err != nil {
		return cborRefusal(wire.Dialect(), err), nil
	}
	ours := slices.IndexFunc(request.Body.Parties, func(party wire.SharedSecretParameters) bool {
		return call.share.Nonce != nil && bytes.Equal(party.Nonce, call.share.Nonce) && bytes.Equal(party.Seed, call.share.Seed)
	})
	if ours < 0 {
		return keyMint.Exchange(ctx, call.request)
	}
	present, err := ipc.Call(ctx, keyMint, wire.GetSharedSecretParametersRequest{})
	if err != nil {
		return nil, err
	}
	request.Body.Parties[ours] = present.Value
	renewed, err := ipc.Marshal(request)
	if err != nil {
		return nil, err
	}
	return keyMint.Exchange(ctx, renewed)
}

// refusalIn returns the error that a reply of KeyMint's reports, if any.
func refusalIn(reply []byte) error {
	var outer envelope[ipc.Item]
	if err := ipc.Unmarshal(reply, &outer); err != nil {
		return err
	}
	if outer.Number != 0 {
		return wire.Error(outer.Number)
	}
	return nil
}
