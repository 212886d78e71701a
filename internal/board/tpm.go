package board

import (
	"context"
	"encoding/json"
	"sync"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// A tpmRelay carries hwkey's commands, and holds the TPM from its open to its close.
type tpmRelay struct {
	chip     *sharedTPM
	identity *statedir.Record

	mu   sync.Mutex
	conn *tpmLease
	warm chan leaseResult // has a TPM that was started ahead of the open
}

type leaseResult struct {
	conn *tpmLease
	err  error
}

func (r *tpmRelay) mux() *ipc.Mux {
	mux := new(ipc.Mux)
	ipc.Handle(mux, r.open)
	ipc.Handle(mux, r.send)
	ipc.Handle(mux, r.close)
	return mux
}

func (r *tpmRelay) open(ctx context.Context, _ wire.OpenTPMRequest) ([]byte, error) {
	r.release()
	conn, err := r.warmOrNewLease(ctx)
	if err != nil {
		return nil, err
	}
	r.hold(conn)
	context.AfterFunc(ctx, func() { conn.Close() }) // in case hwkey dies
	id := r.identity.Get()
	if id.Unbound() {
		return nil, nil
	}
	return json.Marshal(id.Binding)
}

func (r *tpmRelay) send(_ context.Context, request wire.TPMCommandRequest) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.conn == nil {
		return nil, ipc.ErrClosed
	}
	return r.conn.Send(request.Command)
}

func (r *tpmRelay) close(_ context.Context, request wire.CloseTPMRequest) (struct{}, error) {
	r.release()
	if len(request.NewBinding) == 0 {
		return struct{}{}, nil
	}
	binding := new(tpm.Binding)
	if err := json.Unmarshal(request.NewBinding, binding); err != nil {
		return struct{}{}, err
	}
	return struct{}{}, r.identity.Update(func(id *statedir.Identity) { id.Binding = binding })
}

func (r *tpmRelay) hold(conn *tpmLease) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.conn != nil {
		r.conn.Close()
	}
	r.conn = conn
}

func (r *tpmRelay) release() { r.hold(nil) }

func (r *tpmRelay) warmUp(ctx context.Context) (cancel func()) {
	if !r.identity.Get().TPM.InStateDir() {
		return func() {}
	}
	warm := make(chan leaseResult, 1)
	r.swapWarm(warm)
	go func() {
		conn, err := r.chip.lease(ctx)
		warm <- leaseResult{conn, err}
	}()
	return func() {
		unused := r.swapWarm(nil)
		if unused == nil {
			return
		}
		if result := <-unused; result.err == nil {
			result.conn.Close()
		}
	}
}

func (r *tpmRelay) warmOrNewLease(ctx context.Context) (*tpmLease, error) {
	warm := r.swapWarm(nil)
	if warm == nil {
		return r.chip.lease(ctx)
	}
	result := <-warm
	return result.conn, result.err
}

func (r *tpmRelay) swapWarm(next chan leaseResult) (previous chan leaseResult) {
	r.mu.Lock()
	defer r.mu.Unlock()
	previous, r.warm = r.warm, next
	return previous
}
