package hal

import (
	"context"
	"slices"
	"sync"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// An Operation is one use of a KeyMint key. It holds one of KeyMint's slots
// until Finish, Abort or any error; after that, its methods return
// [wire.ErrInvalidOperationHandle].
//
// Input can have any size. The token is for keys that need authentication for
// each operation; for other keys, pass the zero token.
type Operation struct {
	// Challenge is what a token for this operation must carry.
	Challenge uint64
	// Params holds the nonce, if KeyMint chose one.
	Params wire.Params
	// TimeStamp, if set, goes with each call, for a KeyMint without a clock.
	TimeStamp *wire.TimeStampToken
	// Confirmation, if set, goes with Finish, for a TRUSTED_CONFIRMATION_REQUIRED key.
	Confirmation []byte

	keyMint   *KeyMint
	handle    wire.Handle
	pieceSize int

	mu     sync.Mutex
	client *ipc.Client // nil once the operation has ended
}

// Begin starts an operation. The token is for keys that have an AUTH_TIMEOUT;
// for other keys, pass the zero token.
func (k *KeyMint) Begin(ctx context.Context, purpose wire.Purpose, blob []byte, params wire.Params, token authtoken.Token) (*Operation, error) {
	client := k.borrow()
	begun, err := askKeyMint(ctx, client, wire.BeginRequest{Purpose: purpose, Blob: blob, Params: params, AuthToken: wire.NewAuthToken(token)})
	if err != nil {
		k.giveBack(client, err)
		return nil, err
	}
	op := &Operation{
		Challenge: uint64(begun.Challenge), Params: begun.Params,
		keyMint: k, handle: begun.Handle, pieceSize: k.PieceSize, client: client,
	}
	if op.pieceSize <= 0 {
		op.pieceSize = keyMintPieceSize
	}
	return op, nil
}

// UpdateAAD adds associated data, which must come before any other input.
func (op *Operation) UpdateAAD(ctx context.Context, input []byte, token authtoken.Token) error {
	return op.run(false, func() error {
		for _, piece := range op.cut(input) {
			request := wire.UpdateAADRequest{Handle: op.handle, Input: piece, AuthToken: wire.NewAuthToken(token), TimeStamp: op.TimeStamp}
			if err := tellKeyMint(ctx, op.client, request); err != nil {
				return err
			}
		}
		return nil
	})
}

// Update adds input, and returns whatever output is ready. What GCM decrypts
// is not authentic until Finish succeeds.
func (op *Operation) Update(ctx context.Context, input []byte, token authtoken.Token) (output []byte, err error) {
	err = op.run(false, func() error {
		output, err = op.update(ctx, op.cut(input), token)
		return err
	})
	return output, err
}

// Finish adds the last input, and returns the rest of the output. The signature
// is nil except when verifying.
func (op *Operation) Finish(ctx context.Context, input, signature []byte, token authtoken.Token) (output []byte, err error) {
	err = op.run(true, func() error {
		pieces := op.cut(input)
		if len(pieces[len(pieces)-1])+len(signature)+len(op.Confirmation) > op.pieceSize {
			pieces = append(pieces, nil)
		}
		last := len(pieces) - 1
		first, err := op.update(ctx, pieces[:last], token)
		if err != nil {
			return err
		}
		rest, err := askKeyMint(ctx, op.client, wire.FinishRequest{
			Handle: op.handle, Input: optionalBytes(pieces[last]), Signature: optionalBytes(signature),
			AuthToken: wire.NewAuthToken(token), TimeStamp: op.TimeStamp, ConfirmationToken: optionalBytes(op.Confirmation),
		})
		if err == nil {
			output = slices.Concat(first, rest)
		}
		return err
	})
	return output, err
}

// Abort gives up the operation. It is harmless after the end, so it can be deferred.
func (op *Operation) Abort(ctx context.Context) error {
	return op.run(true, func() error { return tellKeyMint(ctx, op.client, wire.AbortRequest{Handle: op.handle}) })
}

func (op *Operation) run(last bool, calls func() error) error {
	op.mu.Lock()
	defer op.mu.Unlock()
	if op.client == nil {
		return wire.ErrInvalidOperationHandle
	}
	err := calls()
	if last || err != nil {
		op.keyMint.giveBack(op.client, err)
		op.client = nil
	}
	return err
}

func (op *Operation) update(ctx context.Context, pieces [][]byte, token authtoken.Token) (output []byte, _ error) {
	for _, piece := range pieces {
		request := wire.UpdateRequest{Handle: op.handle, Input: piece, AuthToken: wire.NewAuthToken(token), TimeStamp: op.TimeStamp}
		more, err := askKeyMint(ctx, op.client, request)
		if err != nil {
			return nil, err
		}
		output = append(output, more...)
	}
	return output, nil
}

// cut returns at least one piece, so that KeyMint sees the token of an empty call too.
func (op *Operation) cut(input []byte) [][]byte {
	if len(input) <= op.pieceSize {
		return [][]byte{input}
	}
	return slices.Collect(slices.Chunk(input, op.pieceSize))
}

func optionalBytes(b []byte) *[]byte {
	if b == nil {
		return nil
	}
	return &b
}
