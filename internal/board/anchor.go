package board

import (
	"context"

	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// ErrNotAnchored refuses an anchor to a device that was made without one.
var ErrNotAnchored = &ipc.Error{
	Cause:  "this device was made without a rollback anchor",
	Remedy: "leave out --anchor, or erase the device with `swtee reset` and choose again",
}

// An anchorDriver reads and steps the TPM's NV counter for storage. It holds the
// TPM for one request at a time.
type anchorDriver struct {
	life          context.Context // a step that has begun outlasts its caller
	chip          *sharedTPM
	identity      *statedir.Record
	ownerPassword []byte
}

func (a *anchorDriver) mux() *ipc.Mux {
	mux := new(ipc.Mux)
	ipc.Handle(mux, a.open)
	ipc.Handle(mux, func(ctx context.Context, _ wire.ReadAnchorRequest) (uint64, error) {
		return a.use(ctx, tpm.Counter.Read)
	})
	ipc.Handle(mux, func(ctx context.Context, _ wire.StepAnchorRequest) (uint64, error) {
		return a.use(ctx, tpm.Counter.Step)
	})
	return mux
}

func (a *anchorDriver) open(ctx context.Context, _ wire.OpenAnchorRequest) (uint32, error) {
	id := a.identity.Get()
	if id.Phase == statedir.Made {
		if id.Anchor == nil {
			return 0, ErrNotAnchored
		}
		return id.Anchor.Index, nil
	}
	conn, err := a.chip.lease(ctx)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	if id.Anchor == nil {
		counter, err := tpm.ChooseCounter(conn)
		if err != nil {
			return 0, err
		}
		id.Anchor = &counter
		if err := a.identity.Update(func(id *statedir.Identity) { id.Anchor = &counter }); err != nil {
			return 0, err
		}
	}
	return id.Anchor.Index, id.Anchor.Define(conn, a.ownerPassword)
}

func (a *anchorDriver) use(ctx context.Context, command func(tpm.Counter, transport.TPM) (uint64, error)) (uint64, error) {
	counter := a.identity.Get().Anchor
	if counter == nil {
		return 0, ErrNotAnchored
	}
	conn, err := a.chip.leaseUnguarded(a.life)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	// If storage died while this request waited, its successor makes up for the
	// step. Making it twice would look like a rollback.
	if ipc.HungUp(ctx) {
		return 0, ipc.ErrClosed
	}
	return command(*counter, conn)
}
