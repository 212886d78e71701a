package ta

import (
	"context"
	"encoding/binary"
	"io"

	"github.com/swtee/swtee/apps/keymint/internal/algorithm"
	"github.com/swtee/swtee/apps/keymint/wire"
)

func (t *TA) begin(ctx context.Context, r wire.BeginRequest) (none wire.Reply[wire.Begun], _ error) {
	if t.operations.full(poolOf(ctx)) {
		return none, wire.ErrTooManyOperations
	}
	boot := t.bootState()
	key, err := t.open(ctx, boot, r.Blob, r.Params)
	if err != nil {
		return none, err
	}
	defer clear(key.Material)
	request := algorithm.Request{Key: key.Key, Purpose: r.Purpose, Params: r.Params, Random: t.platform.Random}
	if key.slot == nil { // an erasable key must be gone once its slot is
		request.Parsed = &t.parsed
	}
	crypto, chosen, err := algorithm.Begin(request)
	if err != nil {
		return none, err
	}
	if err := t.profile.checkUse(r.Params); err != nil {
		return none, err
	}
	op := &operation{crypto: crypto}
	if op.handle, err = newHandle(t.platform.Random); err != nil {
		return none, err
	}
	if err := (use{ta: t, boot: boot, key: key, purpose: r.Purpose, token: r.AuthToken, operation: op}).check(); err != nil {
		return none, err
	}
	return reply(wire.Begun{Challenge: int64(op.handle), Params: chosen, Handle: op.handle}, t.operations.add(ctx, op))
}

// newHandle never returns 0, the challenge of a token that is for no operation.
func newHandle(random io.Reader) (wire.Handle, error) {
	for {
		var handle int64
		if err := binary.Read(random, binary.BigEndian, &handle); err != nil || handle != 0 {
			return wire.Handle(handle), err
		}
	}
}

func (t *TA) updateAAD(_ context.Context, r wire.UpdateAADRequest) (struct{}, error) {
	_, err := t.operations.step(r.Handle, tokens{r.AuthToken, r.TimeStamp}, func(op *operation) ([]byte, error) {
		aead, ok := op.crypto.(algorithm.AEAD)
		if !ok {
			return nil, wire.ErrInvalidTag.With("this operation takes no associated data")
		}
		return nil, aead.UpdateAAD(r.Input)
	})
	return struct{}{}, err
}

func (t *TA) update(ctx context.Context, r wire.UpdateRequest) (wire.Reply[[]byte], error) {
	return reply(t.operations.step(r.Handle, tokens{r.AuthToken, r.TimeStamp}, func(op *operation) ([]byte, error) {
		output, err := op.crypto.Update(r.Input)
		if err != nil || len(output) == 0 {
			return nil, err
		}
		return output, op.mayRelease(ctx)
	}))
}

func (t *TA) finish(ctx context.Context, r wire.FinishRequest) (wire.Reply[[]byte], error) {
	return reply(t.operations.step(r.Handle, tokens{r.AuthToken, r.TimeStamp}, func(op *operation) ([]byte, error) {
		defer t.operations.remove(r.Handle)
		output, err := algorithm.UpdateLast(op.crypto, orEmpty(r.Input))
		if err == nil && op.confirm != nil {
			err = op.confirm(orEmpty(r.ConfirmationToken))
		}
		if err != nil {
			return nil, err
		}
		rest, err := op.crypto.Finish(orEmpty(r.Signature))
		if err != nil {
			return nil, err
		}
		if len(output) > 0 {
			rest = append(output, rest...)
		}
		return rest, op.mayRelease(ctx)
	}))
}

func (t *TA) abort(_ context.Context, r wire.AbortRequest) (struct{}, error) {
	if !t.operations.remove(r.Handle) {
		return struct{}{}, wire.ErrInvalidOperationHandle
	}
	return struct{}{}, nil
}

func orEmpty(option *[]byte) []byte {
	if option == nil {
		return nil
	}
	return *option
}
