package keystoresvc

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"sync"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/tee/authtoken"
)

type operation struct {
	*hal.Operation
	key          wire.Params
	perOperation bool
	// spend counts the use, once.
	spend func() error

	// The server's mu guards these.
	token  authtoken.Token
	detach func() bool
}

func (s *server) begin(ctx context.Context, r calls.Begin) (calls.Begun, error) {
	e, err := s.load(ctx, r.ID)
	if err != nil {
		return calls.Begun{}, err
	}
	token, err := s.authorize(ctx, r.ID, e, r.Purpose)
	if err != nil {
		return calls.Begun{}, err
	}
	begun, err := s.keyMint.Begin(ctx, r.Purpose, e.Blob, r.Params, token)
	if errors.Is(err, wire.ErrKeyRequiresUpgrade) {
		if e, err = s.upgrade(ctx, r.ID, r.Params); err == nil {
			begun, err = s.keyMint.Begin(ctx, r.Purpose, e.Blob, r.Params, token)
		}
	}
	if err != nil {
		return calls.Begun{}, err
	}
	op := &operation{Operation: begun, key: e.params(), spend: func() error { return nil }}
	op.perOperation = needsAuth(op.key) && !has(op.key, wire.Tag(wire.TagAuthTimeout))
	if has(op.key, wire.Tag(wire.TagUsageCountLimit)) {
		op.spend = sync.OnceValue(func() error { return s.spend(ctx, r.ID, e.Serial) })
	}
	return calls.Begun{Operation: s.register(ctx, op), Challenge: op.Challenge, Params: op.Params}, nil
}

// register keeps an operation until it ends or its client hangs up.
func (s *server) register(channel context.Context, op *operation) uint64 {
	var random [8]byte
	_, _ = rand.Read(random[:]) // never fails
	id := binary.BigEndian.Uint64(random[:])
	s.mu.Lock()
	defer s.mu.Unlock()
	s.operations[id] = op
	op.detach = context.AfterFunc(channel, func() { s.end(channel, id) })
	return id
}

func (s *server) end(ctx context.Context, id uint64) {
	s.mu.Lock()
	op := s.operations[id]
	delete(s.operations, id)
	s.mu.Unlock()
	if op != nil {
		op.detach()
		_ = op.Abort(ctx) // whatever the outcome, KeyMint's slot is free
	}
}

func (s *server) find(id uint64) (*operation, authtoken.Token, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch op := s.operations[id]; {
	case op == nil:
		return nil, authtoken.Token{}, wire.ErrInvalidOperationHandle
	case op.perOperation && op.token == authtoken.Token{}:
		return nil, op.token, refuse(wire.ErrKeyUserNotAuthenticated,
			"begin again, and authenticate for the operation's challenge", "the key needs authentication for each operation")
	default:
		return op, op.token, nil
	}
}

// step makes one call of an operation. A use is counted before any output
// leaves, since a cipher's caller need never finish.
func (s *server) step(ctx context.Context, id uint64, call func(*operation, authtoken.Token) ([]byte, error)) (output []byte, _ error) {
	op, token, err := s.find(id)
	if err == nil {
		output, err = call(op, token)
	}
	if err == nil {
		err = op.spend()
	}
	if err != nil {
		s.end(ctx, id)
		return nil, err
	}
	return output, nil
}

func (s *server) updateAAD(ctx context.Context, r calls.UpdateAAD) (calls.Done, error) {
	_, err := s.step(ctx, r.Operation, func(op *operation, token authtoken.Token) ([]byte, error) {
		return nil, op.UpdateAAD(ctx, r.Input, token)
	})
	return calls.Done{}, err
}

func (s *server) update(ctx context.Context, r calls.Update) ([]byte, error) {
	return s.step(ctx, r.Operation, func(op *operation, token authtoken.Token) ([]byte, error) {
		return op.Update(ctx, r.Input, token)
	})
}

func (s *server) finish(ctx context.Context, r calls.Finish) ([]byte, error) {
	defer s.end(ctx, r.Operation)
	if len(r.Signature) == 0 {
		r.Signature = nil
	}
	return s.step(ctx, r.Operation, func(op *operation, token authtoken.Token) ([]byte, error) {
		return op.Finish(ctx, r.Input, r.Signature, token)
	})
}

func (s *server) abort(ctx context.Context, r calls.Abort) (calls.Done, error) {
	s.end(ctx, r.Operation)
	return calls.Done{}, nil
}
