package account

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
)

const (
	checkTimeout    = 2 * time.Second
	maxCheckedFiles = 4096
)

// Check returns why the store could not count a guess now. It changes no count.
func (s *Store) Check(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, checkTimeout, errors.New("another process keeps it locked"))
	defer cancel()
	unlock, err := s.files().lock(ctx)
	if err != nil {
		return s.unusable(err)
	}
	unlock()
	dir, err := os.Open(s.dir)
	if err != nil {
		return s.unusable(err)
	}
	names, err := dir.Readdirnames(maxCheckedFiles)
	dir.Close()
	if err != nil && !errors.Is(err, io.EOF) {
		return s.unusable(err)
	}
	if err := unix.Access(s.dir, unix.W_OK|unix.X_OK); err != nil {
		return s.unusable(err)
	}
	for _, name := range names {
		var user wire.UID
		if _, err := fmt.Sscanf(name, "user.%d", &user); err != nil || name != fileName(user) {
			continue
		}
		if _, _, err := s.read(user); err != nil {
			return err
		}
	}
	return nil
}
