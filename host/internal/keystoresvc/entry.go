package keystoresvc

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

const (
	entryVersion = 2
	maxAlias     = 255
	maxAppAlias  = 16 << 10 // Android has no limit, and takes any text
)

// An entry is one key's file.
type entry struct {
	Alias           string
	Serial          uint64 // random: tells a key from a later one of its alias
	Blob            []byte // empty if the entry has only certificates
	Characteristics []wire.Characteristics
	Certificates    []wire.Certificate
	Uses            uint32
	// Deleted says that the key is gone, though KeyMint may not know yet.
	Deleted bool
	Created wire.Date
	// Owner is the user's SID, for an app's key that needs authentication and so ends with it.
	Owner  authtoken.SID
	Grants []grant
}

// An entryV1 is read as it is, and becomes an entry when it is next written.
type entryV1 struct {
	Alias           string
	Serial          uint64
	Blob            []byte
	Characteristics []wire.Characteristics
	Certificates    []wire.Certificate
	Uses            uint32
	Deleted         bool
}

// loadEntry reads either version.
func loadEntry(files service.Folder, name string) (e entry, found bool, err error) {
	found, err = files.Load(name, entryVersion, &e)
	if !errors.Is(err, disk.ErrDamaged) {
		return e, found, err
	}
	var old entryV1
	if found, _ = files.Load(name, 1, &old); !found {
		return entry{}, false, err
	}
	e = entry{
		Alias: old.Alias, Serial: old.Serial, Blob: old.Blob, Characteristics: old.Characteristics,
		Certificates: old.Certificates, Uses: old.Uses, Deleted: old.Deleted,
	}
	e.Created, _ = wire.TagCreationDatetime.Get(e.params())
	return e, true, nil
}

func (e entry) params() wire.Params { return keystore.Key{Characteristics: e.Characteristics}.Params() }

func (e entry) describe(lost bool) calls.Key {
	return calls.Key{Alias: e.Alias, Characteristics: e.Characteristics, Certificates: e.Certificates, Uses: e.Uses, Lost: lost}
}

func prefix(id calls.KeyID) string {
	if id.Protector {
		return fmt.Sprintf("protector.%d.", id.User)
	}
	if app := id.App(); app.ID != 0 {
		return fmt.Sprintf("app.%d.%d.", app.User, app.ID)
	}
	return fmt.Sprintf("%d.", id.User)
}

// namespaceOf is the inverse of prefix. It is false for a file that is no app's entry.
func namespaceOf(name string) (app calls.App, ok bool) {
	if _, err := fmt.Sscanf(name, "app.%d.%d.", &app.User, &app.ID); err == nil {
		return app, true
	}
	_, err := fmt.Sscanf(name, "%d.", &app.User)
	return app, err == nil
}

func fileName(id calls.KeyID) string {
	return fmt.Sprintf("%s%.16x", prefix(id), sha256.Sum256([]byte(id.Alias)))
}

func checkID(ctx context.Context, id calls.KeyID) error {
	if id.Protector {
		return calls.Only(ctx, calls.LockSettings)
	}
	if err := checkApp(id.App()); err != nil {
		return err
	}
	if id.App().ID == 0 {
		return calls.CheckName("an alias", id.Alias, maxAlias)
	}
	if len(id.Alias) > maxAppAlias {
		return calls.Invalid("an app's alias has at most %d bytes", maxAppAlias)
	}
	return nil
}

func checkApp(app calls.App) error {
	if app.ID >= calls.Apps {
		return calls.Invalid("an app ID is 0 to %d, not %d", calls.Apps-1, app.ID)
	}
	return calls.CheckUser(app.User)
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
	if id.App().ID != 0 {
		return ipc.WithHint(keystore.ErrNotFound.With("app %d has none called %.*q", id.App().ID, maxAlias, id.Alias), "")
	}
	putBack := fmt.Sprintf("if %s was lost, put it back", s.pathOf(id))
	if id.Protector {
		return ipc.WithHint(err, putBack)
	}
	return ipc.WithHint(err, hint.NoKey(id.User)+"; "+putBack)
}

func (s *server) pathOf(id calls.KeyID) string { return path.Join(s.Files.Path, fileName(id)) }

// readFile also finishes a deletion that was cut short.
func (s *server) readFile(ctx context.Context, name string) (e entry, found bool, err error) {
	if e, found, err = loadEntry(s.Files, name); found && e.Deleted {
		return entry{}, false, s.destroy(ctx, name, e)
	}
	return e, found, err
}

func (s *server) write(id calls.KeyID, e entry) error {
	s.numbers.add(id, e)
	return s.Files.Save(fileName(id), entryVersion, e)
}

func (s *server) destroy(ctx context.Context, name string, e entry) error {
	if err := s.revoke(ctx, e); err != nil {
		return err
	}
	if err := s.Files.Delete(name); err != nil {
		return err
	}
	s.numbers.forget(e.numbers()...)
	return nil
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
