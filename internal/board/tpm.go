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
	mux := &ipc.Mux{Untraced: true}
	ipc.Handle(mux, r.open)
	ipc.Handle(mux, r.send)
	ipc.Handle(mux, r.close)
	ipc.Handle(mux, r.load)
	ipc.Handle(mux, r.store)
	return mux
}

func (r *tpmRelay) open(ctx context.Context, _ wire.OpenTPMRequest) (done struct{}, _ error) {
	r.release()
	conn, err := r.warmOrNewLease(ctx)
	if err != nil {
		return done, err
	}
	r.hold(conn)
	context.AfterFunc(ctx, func() { conn.Close() }) // in case hwkey dies
	return done, nil
}

func (r *tpmRelay) send(_ context.Context, request wire.TPMCommandRequest) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.conn == nil {
		return nil, ipc.ErrClosed
	}
	return r.conn.Send(request.Command)
}

func (r *tpmRelay) close(context.Context, wire.CloseTPMRequest) (struct{}, error) {
	r.release()
	return struct{}{}, nil
}

func (r *tpmRelay) load(context.Context, wire.LoadRecordRequest) ([]byte, error) {
	id := r.identity.Get()
	if id.Binding == nil && !id.Unbound() {
		id.Binding = new(tpm.Binding) // hwkey refuses it; none would make a new device
	}
	return json.Marshal(tpm.Record{Binding: id.Binding, Anchor: id.Anchor})
}

func (r *tpmRelay) store(_ context.Context, request wire.StoreRecordRequest) (done struct{}, _ error) {
	var record tpm.Record
	if err := json.Unmarshal(request.Record, &record); err != nil {
		return done, err
	}
	return done, r.identity.Update(func(id *statedir.Identity) { id.Binding, id.Anchor = record.Binding, record.Anchor })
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
