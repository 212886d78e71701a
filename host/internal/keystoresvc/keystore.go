// Package keystoresvc is keystore. Its client is host/keystore.
package keystoresvc

import (
	"context"
	"crypto/sha256"
	"sync"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// MaxMessage is the size of the largest request.
const MaxMessage = 2 * calls.MaxPiece

type server struct {
	service.Env
	system                                  hal.BootInfo
	attestation                             settings.Attestation
	tee                                     *hal.KeyMint
	strongBox                               *hal.KeyMint // nil if the device has none
	beyondHAL                               *ipc.Client  // to the TEE's KeyMint
	gatekeeperd, fingerprintd, lockSettings *ipc.Client

	// A user's turn guards their files. The other services call keystore in turns
	// of their own, so it is never held during a call to one of them.
	files service.Turns
	// A turn of these guards a user's provisioned keys.
	provisioning service.Turns
	counts       keyCounts
	numbers      numberIndex

	mu           sync.Mutex
	tokens       tokenTable
	confirmation []byte // the latest, until it is used
	operations   map[uint64]*operation
	uses         uint64 // of operations, so far
}

// A Config describes the device that keystore runs on.
type Config struct {
	System      hal.BootInfo // as KeyMint has been told
	StrongBox   bool
	Attestation settings.Attestation
}

// Start opens the service's port.
func Start(env service.Env, config Config) error {
	connect := func(port, name string) *hal.KeyMint {
		keyMint := hal.NewKeyMint(calls.DialApp(env.Bus, port, name))
		keyMint.PieceSize = calls.MaxPiece
		return keyMint
	}
	s := &server{
		Env: env, system: config.System, attestation: config.Attestation, operations: map[uint64]*operation{},
		tee:          connect(wire.Port, "KeyMint"),
		beyondHAL:    ipc.NewClient(calls.DialApp(env.Bus, wire.Port, "KeyMint"), wire.Dialect()),
		gatekeeperd:  calls.Connect(env.Bus, calls.Gatekeeperd),
		fingerprintd: calls.Connect(env.Bus, calls.Fingerprintd),
		lockSettings: calls.Connect(env.Bus, calls.LockSettings),
	}
	if config.StrongBox {
		s.strongBox = connect(wire.StrongBoxPort, "StrongBox")
	}
	mux := &ipc.Mux{Dialect: calls.Dialect()}
	ipc.Handle(mux, s.createInTEE)
	ipc.Handle(mux, s.createInStrongBox)
	ipc.Handle(mux, s.get)
	ipc.Handle(mux, s.state)
	ipc.Handle(mux, s.list)
	ipc.Handle(mux, s.delete)
	ipc.Handle(mux, s.addToken)
	ipc.Handle(mux, s.addConfirmation)
	ipc.Handle(mux, s.bind)
	ipc.Handle(mux, s.begin)
	ipc.Handle(mux, s.updateAAD)
	ipc.HandleInPlace(mux, s.update)
	ipc.Handle(mux, s.finish)
	ipc.Handle(mux, s.abort)
	ipc.Handle(mux, s.checkKey)
	ipc.Handle(mux, s.upgradeKey)
	ipc.Handle(mux, s.surveyKeys)
	ipc.Handle(mux, s.deleteStrayKeys)
	handleForApp(mux, s.createEntry)
	handleForApp(mux, s.importWrappedEntry)
	handleForApp(mux, s.getEntry)
	handleForApp(mux, s.updateCertificates)
	handleForApp(mux, s.listEntries)
	handleForApp(mux, s.deleteEntry)
	handleForApp(mux, s.grant)
	handleForApp(mux, s.ungrant)
	handleForApp(mux, s.createOperation)
	handleForApp(mux, s.clearNamespace)
	handleForApp(mux, s.checkLevel)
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

func (s *server) addConfirmation(_ context.Context, r calls.AddConfirmation) (calls.Done, error) {
	if len(r.Token) != sha256.Size {
		return calls.Done{}, calls.Invalid("a confirmation token has %d bytes", sha256.Size)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.confirmation = r.Token
	return calls.Done{}, nil
}

func (s *server) takeConfirmation() (token []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	token, s.confirmation = s.confirmation, nil
	return token
}
