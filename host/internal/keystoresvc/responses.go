package keystoresvc

import (
	"context"
	"errors"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

var errOperationBusy = respond(calls.ResponseCodeOperationBusy, &ipc.Error{Cause: "another call is using the operation"})

func respond(code calls.ResponseCode, err error) error {
	return &calls.Response{Code: code, Told: ipc.AsError(err)}
}

// asResponse gives an error the code that keystore2 would: KeyMint's, or one of its own.
func asResponse(err error) error {
	_, isKeyMints := errors.AsType[wire.Error](err)
	switch {
	case errors.Is(err, wire.ErrTooManyOperations):
		return respond(calls.ResponseCodeBackendBusy, err)
	case err == nil, isKeyMints:
		return err
	case errors.Is(err, keystore.ErrNotFound):
		return respond(calls.ResponseCodeKeyNotFound, err)
	case errors.Is(err, ipc.ErrDenied):
		return respond(calls.ResponseCodePermissionDenied, err)
	case errors.Is(err, disk.ErrDamaged):
		return respond(calls.ResponseCodeValueCorrupted, err)
	case errors.Is(err, calls.ErrInvalid):
		return respond(calls.ResponseCodeInvalidArgument, err)
	}
	return respond(calls.ResponseCodeSystemError, err)
}

// handleForApp is [ipc.Handle] for a request of keystore2's.
func handleForApp[Request ipc.Request[Reply], Reply any](mux *ipc.Mux, handler func(context.Context, Request) (Reply, error)) {
	ipc.Handle(mux, func(ctx context.Context, r Request) (Reply, error) {
		reply, err := handler(ctx, r)
		return reply, asResponse(err)
	})
}
