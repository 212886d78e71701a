package ta

import (
	"context"
	"sync"

	"github.com/swtee/swtee/apps/keymint/internal/algorithm"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
)

// A pool is the callers who share slots. On Android, keystore is KeyMint's only
// caller, and prunes operations to make room. Here it could not prune those of the
// socket's clients, so it has slots of its own.
type pool bool

func poolOf(channel context.Context) pool { return ipc.Peer(channel).Name == "keystore" }

// An operation is a use of a key, from begin to finish, abort or an error.
type operation struct {
	handle wire.Handle // also its challenge
	pool   pool
	// authorize, if set, checks the tokens of each call.
	authorize func(tokens) error
	// confirm, if set, checks the confirmation token that comes with finish.
	confirm func(token []byte) error
	// release, if set, must succeed before the first result leaves.
	release func(context.Context) error
	// disown unties the operation from the channel that began it.
	disown func() bool

	mu     sync.Mutex // held for the length of a call
	crypto algorithm.Operation
}

// tokens are what a call brings to be allowed. Either may be nil.
type tokens struct {
	auth      *wire.AuthToken
	timeStamp *wire.TimeStampToken
}

func (op *operation) mayRelease(ctx context.Context) error {
	release := op.release
	if release == nil {
		return nil
	}
	op.release = nil
	return release(ctx)
}

// operations is the table of those in progress.
type operations struct {
	limit int // for each pool

	mu   sync.Mutex
	open map[wire.Handle]*operation
}

func (table *operations) full(p pool) bool {
	table.mu.Lock()
	defer table.mu.Unlock()
	return table.count(p) >= table.limit
}

func (table *operations) count(p pool) (n int) {
	for _, op := range table.open {
		if op.pool == p {
			n++
		}
	}
	return n
}

// add keeps an operation until it is removed or its channel ends.
func (table *operations) add(channel context.Context, op *operation) error {
	table.mu.Lock()
	defer table.mu.Unlock()
	op.pool = poolOf(channel)
	if table.count(op.pool) >= table.limit || table.open[op.handle] != nil {
		return wire.ErrTooManyOperations
	}
	table.open[op.handle] = op
	op.disown = context.AfterFunc(channel, func() { table.remove(op.handle) })
	return nil
}

func (table *operations) get(handle wire.Handle) *operation {
	table.mu.Lock()
	defer table.mu.Unlock()
	return table.open[handle]
}

// remove reports whether there was such an operation.
func (table *operations) remove(handle wire.Handle) bool {
	table.mu.Lock()
	defer table.mu.Unlock()
	op, ok := table.open[handle]
	if ok {
		op.disown()
		delete(table.open, handle)
	}
	return ok
}

// step runs one call of an operation, if its tokens allow. Any error ends the
// operation.
func (table *operations) step(handle wire.Handle, offered tokens, call func(*operation) ([]byte, error)) (output []byte, err error) {
	op := table.get(handle)
	if op == nil {
		return nil, wire.ErrInvalidOperationHandle
	}
	op.mu.Lock()
	defer op.mu.Unlock()
	if table.get(handle) != op { // it ended while this call waited
		return nil, wire.ErrInvalidOperationHandle
	}
	if op.authorize != nil {
		err = op.authorize(offered)
	}
	if err == nil {
		output, err = call(op)
	}
	if err != nil {
		table.remove(handle)
	}
	return output, err
}
