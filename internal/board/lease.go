package board

import (
	"context"
	"sync"

	"github.com/swtee/swtee/tee/tpm"
)

// A sharedTPM lends the TPM to one driver at a time, since it may admit only one
// client.
type sharedTPM struct {
	config Config
	turn   sync.Mutex
}

// A tpmLease is the device's only connection to its TPM until it is closed.
type tpmLease struct {
	*tpm.Conn
	endTurn func()
}

func (l *tpmLease) Close() error {
	defer l.endTurn()
	return l.Conn.Close()
}

// lease opens the TPM, and makes a simulated one for a device that has none yet.
func (s *sharedTPM) lease(ctx context.Context) (*tpmLease, error) {
	return s.leaseWith(ctx, tpm.OpenOptions{
		Dir: s.config.TPMDir, Create: s.config.Identity.Get().Unbound(),
		Embedded: s.config.EmbeddedTPM, Guard: s.config.TPMGuard,
	})
}

// leaseUnguarded opens an outside TPM for commands that load nothing into it.
func (s *sharedTPM) leaseUnguarded(ctx context.Context) (*tpmLease, error) {
	return s.leaseWith(ctx, tpm.OpenOptions{})
}

func (s *sharedTPM) leaseWith(ctx context.Context, options tpm.OpenOptions) (*tpmLease, error) {
	s.turn.Lock()
	conn, err := tpm.Open(ctx, s.config.Identity.Get().TPM, options)
	if err != nil {
		s.turn.Unlock()
		return nil, err
	}
	return &tpmLease{conn, sync.OnceFunc(s.turn.Unlock)}, nil
}
