package keystoresvc

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
)

const (
	entryVersion = 1
	maxAlias     = 255
)

// An entry is one key's file.
type entry struct {
	Alias           string
	Serial          uint64 // random: tells a key from a later one of its alias
	Blob            []byte
	Characteristics []wire.Characteristics
	Certificates    []wire.Certificate
	Uses            uint32
	// Deleted says that the key is gone, though KeyMint may not know yet.
	Deleted bool
}

func (e entry) params() wire.Params { return keystore.Key{Characteristics: e.Characteristics}.Params() }

func (e entry) describe(lost bool) calls.Key {
	return calls.Key{Alias: e.Alias, Characteristics: e.Characteristics, Certificates: e.Certificates, Uses: e.Uses, Lost: lost}
}

func prefix(id calls.KeyID) string {
	if id.Protector {
		return fmt.Sprintf("protector.%d.", id.User)
	}
	return fmt.Sprintf("%d.", id.User)
}

func fileName(id calls.KeyID) string {
	return fmt.Sprintf("%s%.16x", prefix(id), sha256.Sum256([]byte(id.Alias)))
}

func checkID(ctx context.Context, id calls.KeyID) error {
	if id.Protector {
		return calls.Only(ctx, calls.LockSettings)
	}
	if err := calls.CheckUser(id.User); err != nil {
		return err
	}
	return calls.CheckName("an alias", id.Alias, maxAlias)
}

// read returns a key's entry. The caller has the user's turn, as for the rest of this file.
func (s *server) read(ctx context.Context, id calls.KeyID) (entry, error) {
	e, found, err := s.readFile(ctx, s.fileOf(id))
	if err == nil && !found {
		return e, s.notFound(id)
	}
	return e, explainDamage(id, err)
}

// notFound names the file, since a key whose file is lost looks like one never made.
func (s *server) notFound(id calls.KeyID) error {
	err := keystore.ErrNotFound.With("user %d has none called %q", id.User, id.Alias)
	putBack := fmt.Sprintf("if %s was lost, put it back", s.pathOf(id))
	if id.Protector {
		return ipc.WithHint(err, putBack)
	}
	return ipc.WithHint(err, hint.NoKey(id.User)+"; "+putBack)
}

func (s *server) pathOf(id calls.KeyID) string { return path.Join(s.Files.Path, fileName(id)) }

// readFile also finishes a deletion that was cut short.
func (s *server) readFile(ctx context.Context, name string) (e entry, found bool, err error) {
	if found, err = s.Files.Load(name, entryVersion, &e); found && e.Deleted {
		return entry{}, false, s.destroy(ctx, name, e)
	}
	return e, found, err
}

func (s *server) write(id calls.KeyID, e entry) error {
	return s.Files.Save(fileName(id), entryVersion, e)
}

func (s *server) destroy(ctx context.Context, name string, e entry) error {
	if err := s.revoke(ctx, e); err != nil {
		return err
	}
	return s.Files.Delete(name)
}

// erasable reports whether KeyMint can make every copy of the blob useless.
func (e entry) erasable() bool {
	key := e.params()
	return wire.TagRollbackResistance.In(key) || wire.TagUsageCountLimit.Has(key, 1)
}

// revoke makes every copy of a blob useless, if KeyMint can.
func (s *server) revoke(ctx context.Context, e entry) error {
	if !e.erasable() {
		return nil
	}
	keyMint, err := s.keyMintAt(e.level())
	if err != nil {
		return err
	}
	if err := keyMint.DeleteKey(ctx, e.Blob); !errors.Is(err, wire.ErrInvalidKeyBlob) {
		return err
	}
	return nil
}
