package keystoresvc

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"sync"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

type operation struct {
	*hal.Operation
	id           uint64
	keyID        calls.KeyID
	key          wire.Params
	level        wire.SecurityLevel
	perOperation bool
	byApp        bool
	// spend counts the use, once.
	spend func() error

	// The server's mu guards these.
	token     authtoken.Token
	detach    func() bool
	calls     int    // in progress
	lastUse   uint64 // orders the operations, even on a clock that stands still
	idleSince time.Duration
}

// Another caller may take the slot that pruning frees, so a begin is tried this often.
const (
	maxBegins = 200
	busyPause = 25 * time.Millisecond
)

// maxAppPiece is the most input that keystore2 takes in one call.
const maxAppPiece = 32 << 10

// A beginning is a request for an operation. If it is an app's, keystore2's rules hold.
type beginning struct {
	calls.Begin
	byApp bool
}

func (s *server) begin(ctx context.Context, r calls.Begin) (calls.Begun, error) {
	e, err := s.load(ctx, r.ID)
	if err != nil {
		return calls.Begun{}, err
	}
	return s.beginWith(ctx, beginning{Begin: r}, e)
}

func (s *server) beginWith(ctx context.Context, r beginning, e entry) (calls.Begun, error) {
	keyMint, err := s.keyMintAt(e.level())
	if err != nil {
		return calls.Begun{}, err
	}
	token, err := s.authorize(ctx, r, e)
	if err != nil {
		return calls.Begun{}, err
	}
	begun, err := s.beginPruning(ctx, keyMint, r.Begin, e, token)
	if errors.Is(err, wire.ErrKeyRequiresUpgrade) {
		begun, err = s.beginUpgraded(ctx, keyMint, r.Begin, e, token)
	}
	if err != nil {
		return calls.Begun{}, s.explainBlob(r.ID, e, err)
	}
	if err := s.tellTime(ctx, e, begun); err != nil {
		_ = begun.Abort(ctx) // whatever the outcome, KeyMint's slot is free
		return calls.Begun{}, err
	}
	op := &operation{Operation: begun, keyID: r.ID, key: e.params(), level: e.level(), byApp: r.byApp, spend: func() error { return nil }}
	op.perOperation = isPerOperation(op.key)
	if has(op.key, wire.Tag(wire.TagUsageCountLimit)) {
		op.spend = sync.OnceValue(func() error { return s.spend(ctx, r.ID, e.Serial) })
	}
	return calls.Begun{Operation: s.register(ctx, op), Challenge: op.Challenge, Params: op.Params}, nil
}

// tellTime fetches the secure clock's reading for a StrongBox, which needs it to
// judge the age of an auth token.
func (s *server) tellTime(ctx context.Context, e entry, op *hal.Operation) error {
	if key := e.params(); e.level() != wire.LevelStrongBox || !needsAuth(key) || !has(key, wire.Tag(wire.TagAuthTimeout)) {
		return nil
	}
	stamp, err := s.tee.GenerateTimeStamp(ctx, op.Challenge)
	op.TimeStamp = &stamp
	return err
}

// beginPruning begins an operation in KeyMint, and makes room for it if need be.
func (s *server) beginPruning(ctx context.Context, keyMint *hal.KeyMint, r calls.Begin, e entry, token authtoken.Token) (*hal.Operation, error) {
	for range maxBegins {
		begun, err := keyMint.Begin(ctx, r.Purpose, e.Blob, r.Params, token)
		if !errors.Is(err, wire.ErrTooManyOperations) {
			return begun, err
		}
		if s.prune(ctx, r.ID, e.level()) {
			continue
		}
		if !r.ID.Protector {
			break
		}
		time.Sleep(busyPause) // every slot is in the middle of a call
	}
	return nil, ipc.WithHint(coded(wire.ErrTooManyOperations, "every slot is taken by an operation that is too recent to prune"),
		"try again when another has ended")
}

// beginUpgraded begins an operation with a key of an older system. A protector's key
// is upgraded for this operation only, and so is any key if the disk is full.
func (s *server) beginUpgraded(ctx context.Context, keyMint *hal.KeyMint, r calls.Begin, e entry, token authtoken.Token) (*hal.Operation, error) {
	if !r.ID.Protector {
		upgraded, err := s.upgrade(ctx, r.ID, e.Serial, r.Params)
		if err == nil {
			return s.beginPruning(ctx, keyMint, r, upgraded, token)
		}
		if !disk.IsFull(err) || has(e.params(), wire.Tag(wire.TagUsageCountLimit)) {
			return nil, err
		}
	}
	var err error
	if e.Blob, err = upgradedBlob(ctx, keyMint, e, r.Params); err != nil {
		return nil, err
	}
	defer func() { _ = s.revoke(ctx, e) }() // frees KeyMint's slot; nobody has the blob either way
	return s.beginPruning(ctx, keyMint, r, e, token)
}

// register keeps an operation until it ends or its client hangs up.
func (s *server) register(channel context.Context, op *operation) uint64 {
	var random [8]byte
	_, _ = rand.Read(random[:]) // never fails
	id := binary.BigEndian.Uint64(random[:])
	s.mu.Lock()
	defer s.mu.Unlock()
	op.id, s.operations[id] = id, op
	s.markUsed(op)
	op.detach = context.AfterFunc(channel, func() { s.end(channel, id) })
	return id
}

// markUsed makes an operation the last to be pruned. The caller holds s.mu.
func (s *server) markUsed(op *operation) {
	s.uses++
	op.lastUse, op.idleSince = s.uses, s.Clock.Now()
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

// use returns an operation and its token, and keeps it from being pruned until release.
func (s *server) use(id uint64) (*operation, authtoken.Token, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch op := s.operations[id]; {
	case op == nil:
		return nil, authtoken.Token{}, ipc.WithHint(coded(wire.ErrInvalidOperationHandle, "the operation has ended, or was pruned to make room for another"),
			"begin again")
	case op.byApp && op.calls > 0:
		return nil, op.token, errOperationBusy
	case op.perOperation && op.token == authtoken.Token{}:
		return nil, op.token, ipc.WithHint(coded(wire.ErrKeyUserNotAuthenticated, "the key needs authentication for each operation"),
			"begin again, and authenticate for the operation's challenge")
	default:
		op.calls++
		return op, op.token, nil
	}
}

func (s *server) release(op *operation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	op.calls--
	s.markUsed(op)
}

// step makes one call of an operation. A use is counted before any output
// leaves, since a cipher's caller need never finish.
func (s *server) step(ctx context.Context, id uint64, input []byte, call func(*operation, authtoken.Token) ([]byte, error)) (_ []byte, err error) {
	defer func() {
		if err != nil && !errors.Is(err, errOperationBusy) {
			s.end(ctx, id)
		}
	}()
	op, token, err := s.use(id)
	if err != nil {
		return nil, err
	}
	defer s.release(op)
	if op.byApp && len(input) > maxAppPiece {
		return nil, respond(calls.ResponseCodeTooMuchData, calls.Invalid("a piece of input has at most %d bytes", maxAppPiece))
	}
	output, err := call(op, token)
	if err == nil {
		err = op.spend()
	}
	switch {
	case err == nil:
		return output, nil
	case op.byApp:
		return nil, asResponse(err)
	}
	return nil, err
}

func (s *server) updateAAD(ctx context.Context, r calls.UpdateAAD) (calls.Done, error) {
	_, err := s.step(ctx, r.Operation, r.Input, func(op *operation, token authtoken.Token) ([]byte, error) {
		return nil, op.UpdateAAD(ctx, r.Input, token)
	})
	return calls.Done{}, err
}

func (s *server) update(ctx context.Context, r calls.Update) ([]byte, error) {
	return s.step(ctx, r.Operation, r.Input, func(op *operation, token authtoken.Token) ([]byte, error) {
		return op.Update(ctx, r.Input, token)
	})
}

func (s *server) finish(ctx context.Context, r calls.Finish) ([]byte, error) {
	if len(r.Signature) == 0 {
		r.Signature = nil
	}
	return s.step(ctx, r.Operation, r.Input, func(op *operation, token authtoken.Token) ([]byte, error) {
		defer s.end(ctx, r.Operation)
		if wire.TagTrustedConfirmationRequired.In(op.key) {
			op.Confirmation = s.takeConfirmation()
		}
		return op.Finish(ctx, r.Input, r.Signature, token)
	})
}

func (s *server) abort(ctx context.Context, r calls.Abort) (calls.Done, error) {
	s.end(ctx, r.Operation)
	return calls.Done{}, nil
}
