package keystore

import (
	"bytes"
	"context"
	"io"
	"slices"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/ipc"
)

// An Operation is one use of a key. It holds one of KeyMint's slots until
// Finish, Abort or any error. Input can have any size.
type Operation struct {
	// Challenge is what the user must authenticate for, before the first input,
	// if the key needs a token for each operation.
	Challenge uint64
	// Params holds the nonce, if KeyMint chose one.
	Params wire.Params

	id     uint64
	client *ipc.Client // its own, since the operation dies with the channel
}

// Begin starts an operation.
func (c *Client) Begin(ctx context.Context, user gatekeeper.UID, alias string, purpose wire.Purpose, params wire.Params) (*Operation, error) {
	client := ipc.NewClient(c.dial, calls.Dialect())
	begun, err := ipc.Call(ctx, client, calls.Begin{ID: calls.KeyID{User: user, Alias: alias}, Purpose: purpose, Params: params})
	if err != nil {
		client.Close()
		return nil, err
	}
	return &Operation{begun.Challenge, begun.Params, begun.Operation, client}, nil
}

func (op *Operation) endIf(err error) error {
	if err != nil {
		op.client.Close()
	}
	return err
}

// UpdateAAD adds associated data, which must come before any other input.
func (op *Operation) UpdateAAD(ctx context.Context, input []byte) error {
	for piece := range slices.Chunk(input, calls.MaxPiece) {
		if err := calls.Tell(ctx, op.client, calls.UpdateAAD{Operation: op.id, Input: piece}); err != nil {
			return op.endIf(err)
		}
	}
	return nil
}

// Update adds input, and returns whatever output is ready. Decrypted output is
// not authentic until Finish succeeds.
func (op *Operation) Update(ctx context.Context, input []byte) (output []byte, _ error) {
	for piece := range slices.Chunk(input, calls.MaxPiece) {
		more, err := ipc.Call(ctx, op.client, calls.Update{Operation: op.id, Input: piece})
		if err != nil {
			return nil, op.endIf(err)
		}
		output = append(output, more...)
	}
	return output, nil
}

// Finish adds the last input, and returns the rest of the output. The signature
// is nil except when verifying.
func (op *Operation) Finish(ctx context.Context, input, signature []byte) ([]byte, error) {
	defer op.client.Close()
	last := max(0, len(input)-calls.MaxPiece)
	output, err := op.Update(ctx, input[:last])
	if err != nil {
		return nil, err
	}
	rest, err := ipc.Call(ctx, op.client, calls.Finish{Operation: op.id, Input: input[last:], Signature: signature})
	if err != nil {
		return nil, err
	}
	return append(output, rest...), nil
}

// Stream puts all of src through the operation and finishes it. After an error,
// discard whatever dst has received.
func (op *Operation) Stream(ctx context.Context, dst io.Writer, src io.Reader) error {
	defer op.client.Close()
	var piece bytes.Buffer
	for {
		// Not io.ReadFull, which reports the end of src as it does a src that was cut short.
		piece.Reset()
		n, err := piece.ReadFrom(io.LimitReader(src, calls.MaxPiece))
		if err != nil {
			return err
		}
		if n < calls.MaxPiece {
			break
		}
		output, err := op.Update(ctx, piece.Bytes())
		if err != nil {
			return err
		}
		if _, err := dst.Write(output); err != nil {
			return err
		}
	}
	output, err := op.Finish(ctx, piece.Bytes(), nil)
	if err != nil {
		return err
	}
	_, err = dst.Write(output)
	return err
}

// Abort gives up the operation. It is harmless after the end, so it can be deferred.
func (op *Operation) Abort(ctx context.Context) {
	_ = calls.Tell(ctx, op.client, calls.Abort{Operation: op.id}) // hanging up does the same, a moment later
	op.client.Close()
}
