// Package keystoresvc is keystore. Its client is host/keystore.
package keystoresvc

import (
	"context"
	"sync"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// MaxMessage is the size of the largest request.
const MaxMessage = 2 * calls.MaxPiece

type server struct {
	service.Env
	system                                  hal.BootInfo
	keyMint                                 *hal.KeyMint
	gatekeeperd, fingerprintd, lockSettings *ipc.Client

	// A user's turn guards their files. The other services call keystore in turns
	// of their own, so it is never held during a call to one of them.
	files service.Turns

	mu         sync.Mutex
	tokens     tokenTable
	operations map[uint64]*operation
	uses       uint64 // of operations, so far
}

// Start opens the service's port, on a system that has told KeyMint its versions.
func Start(env service.Env, system hal.BootInfo) error {
	s := &server{
		Env: env, system: system, operations: map[uint64]*operation{},
		keyMint:      hal.NewKeyMint(calls.App(env.Bus, wire.Port, "KeyMint")),
		gatekeeperd:  calls.Connect(env.Bus, calls.Gatekeeperd),
		fingerprintd: calls.Connect(env.Bus, calls.Fingerprintd),
		lockSettings: calls.Connect(env.Bus, calls.LockSettings),
	}
	s.keyMint.PieceSize = calls.MaxPiece
	mux := &ipc.Mux{Dialect: calls.Dialect()}
	ipc.Handle(mux, s.create)
	ipc.Handle(mux, s.get)
	ipc.Handle(mux, s.list)
	ipc.Handle(mux, s.delete)
	ipc.Handle(mux, s.addToken)
	ipc.Handle(mux, s.bind)
	ipc.Handle(mux, s.begin)
	ipc.Handle(mux, s.updateAAD)
	ipc.Handle(mux, s.update)
	ipc.Handle(mux, s.finish)
	ipc.Handle(mux, s.abort)
	ipc.Handle(mux, s.checkKey)
	ipc.Handle(mux, s.upgradeKey)
	return env.Bus.Serve(calls.Port(calls.Keystore), mux)
}

func (s *server) addToken(_ context.Context, r calls.AddToken) (calls.Done, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tokens.add(r.Token)
	for _, op := range s.operations {
		if op.perOperation && op.Challenge == r.Token.Challenge && fits(op.key, r.Token) {
			op.token = r.Token
		}
	}
	return calls.Done{}, nil
}

func (s *server) latestToken(key wire.Params) (authtoken.Token, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tokens.latest(key)
}
