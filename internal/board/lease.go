package board

import (
	"context"
	"sync"

	"github.com/swtee/swtee/tee/tpm"
)

// A sharedTPM lends the TPM to one user at a time, since it may admit only one client.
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

// lease opens the TPM, and makes a simulated one for a device that needs one.
func (s *sharedTPM) lease(ctx context.Context) (*tpmLease, error) {
	id := s.config.Identity.Get()
	s.turn.Lock()
	conn, err := tpm.Open(ctx, id.TPM, tpm.OpenOptions{
		Dir: s.config.TPMDir, Create: id.Unbound() || s.config.Recovering,
		Embedded: s.config.EmbeddedTPM, Guard: s.config.TPMGuard,
	})
	if err != nil {
		s.turn.Unlock()
		return nil, err
	}
	return &tpmLease{conn, sync.OnceFunc(s.turn.Unlock)}, nil
}
