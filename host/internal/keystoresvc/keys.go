package keystoresvc

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/lockwire"
	"github.com/swtee/swtee/ipc"
)

// applicationID is the DER of an AttestationApplicationId: version 1 of the
// package "swtee", with no signatures.
const applicationID = "\x30\x10\x31\x0c\x30\x0a\x04\x05swtee\x02\x01\x01\x31\x00"

var errReplaced = keystore.ErrNotFound.With("it was deleted or replaced")

func has(params wire.Params, tag wire.Tag) bool {
	return slices.ContainsFunc(params, func(p wire.Param) bool { return p.Tag() == tag })
}

func isAsymmetric(params wire.Params) bool {
	algorithm, _ := wire.TagAlgorithm.Get(params)
	return algorithm.IsAsymmetric()
}

// complete adds what KeyMint expects of keystore, unless the caller gave it.
func (s *server) complete(params wire.Params) wire.Params {
	defaults := wire.Params{wire.TagCreationDatetime.Of(wire.Date(s.Clock.Date().UnixMilli()))}
	if isAsymmetric(params) {
		defaults = append(defaults, wire.TagCertificateNotBefore.Of(0), wire.TagCertificateNotAfter.Of(wire.NoExpiry))
	}
	if has(params, wire.Tag(wire.TagAttestationChallenge)) {
		defaults = append(defaults, wire.TagAttestationApplicationID.Of([]byte(applicationID)))
	}
	return append(params, slices.DeleteFunc(defaults, func(p wire.Param) bool { return has(params, p.Tag()) })...)
}

func checkBootLevel(params wire.Params) error {
	if has(params, wire.Tag(wire.TagMaxBootLevel)) {
		return ipc.WithHint(coded(wire.ErrUnsupportedTag, "this keystore has no boot levels"), "leave out MAX_BOOT_LEVEL")
	}
	return nil
}

func (s *server) checkNewKey(ctx context.Context, r calls.CreateKey) error {
	if err := checkID(ctx, r.ID); err != nil {
		return err
	}
	if err := checkBootLevel(r.Params); err != nil {
		return err
	}
	lost, err := s.lost(ctx, r.ID, r.Params)
	if err == nil && lost {
		err = keystore.ErrNotEnrolled.With("its USER_SECURE_ID is neither the SID nor the authenticator ID of user %d", r.ID.User)
	}
	return err
}

func (s *server) createInTEE(ctx context.Context, r calls.CreateKey) (calls.Key, error) {
	return s.create(ctx, wire.LevelTEE, r)
}

func (s *server) createInStrongBox(ctx context.Context, r calls.CreateStrongBoxKey) (calls.Key, error) {
	return s.create(ctx, wire.LevelStrongBox, calls.CreateKey(r))
}

// makeKey has KeyMint generate or import the key. As in Android, a provisioned
// key attests no import.
func (s *server) makeKey(ctx context.Context, level wire.SecurityLevel, r calls.CreateKey) (wire.CreatedKey, error) {
	params := s.complete(r.Params)
	if r.Material == nil {
		return s.generate(ctx, r.ID.User, level, params)
	}
	if r.ID.Protector {
		key := wire.ImportKeyRequest{Params: params, Format: r.Material.Format, Data: r.Material.Data}
		return ipc.Call(ctx, s.beyondHAL, lockwire.ImportKeyRequest{Name: keyName(r.ID), Key: key})
	}
	keyMint, err := s.keyMintAt(level)
	if err != nil {
		return wire.CreatedKey{}, err
	}
	return keyMint.ImportKey(ctx, params, r.Material.Format, r.Material.Data, nil)
}

func (s *server) create(ctx context.Context, level wire.SecurityLevel, r calls.CreateKey) (calls.Key, error) {
	if r.Material != nil {
		defer clear(r.Material.Data)
	}
	if err := s.checkNewKey(ctx, r); err != nil {
		return calls.Key{}, err
	}
	// An RSA key can take seconds, for which no unlock should have to wait.
	created, err := s.makeKey(ctx, level, r)
	if err != nil {
		return calls.Key{}, err
	}
	e := s.newEntry(r.ID.Alias, created)
	if err := s.insert(ctx, r.ID, e); err != nil {
		_ = s.revoke(ctx, e) // frees KeyMint's slot; nobody has the blob either way
		return calls.Key{}, err
	}
	return e.describe(false), nil
}

func (s *server) newEntry(alias string, key wire.CreatedKey) entry {
	return entry{
		Alias: alias, Serial: rand.Uint64(), Blob: key.Blob, Characteristics: key.Characteristics, Certificates: key.Certificates,
		Created: wire.Date(s.Clock.Date().UnixMilli()),
	}
}

func (s *server) insert(ctx context.Context, id calls.KeyID, e entry) error {
	endTurn, err := s.files.Take(ctx, id.User)
	if err != nil {
		return err
	}
	defer endTurn()
	switch _, found, err := s.readFile(ctx, fileName(id)); {
	case err != nil:
		return explainDamage(id, err)
	case found:
		return keystore.ErrExists.With("user %d has a key called %q", id.User, id.Alias)
	}
	if err := s.counts.add(s.Files, id); err != nil {
		return err
	}
	return s.write(id, e)
}

func (s *server) load(ctx context.Context, id calls.KeyID) (entry, error) {
	if err := checkID(ctx, id); err != nil {
		return entry{}, err
	}
	endTurn, err := s.files.Take(ctx, id.User)
	if err != nil {
		return entry{}, err
	}
	defer endTurn()
	return s.read(ctx, id)
}

func (s *server) get(ctx context.Context, r calls.GetKey) (calls.Key, error) {
	e, err := s.load(ctx, r.ID)
	if err != nil {
		return calls.Key{}, err
	}
	lost, err := s.lost(ctx, r.ID, e.params())
	return e.describe(lost), err
}

func (s *server) list(ctx context.Context, r calls.ListKeys) (aliases []string, _ error) {
	entries, err := s.entries(ctx, calls.App{User: r.User})
	for _, e := range entries {
		aliases = append(aliases, e.Alias)
	}
	return aliases, err
}

// entries reads a namespace, in the order of its aliases. Of a damaged file it has only that.
func (s *server) entries(ctx context.Context, app calls.App) (entries []entry, _ error) {
	if err := checkApp(app); err != nil {
		return nil, err
	}
	endTurn, err := s.files.Take(ctx, app.User)
	if err != nil {
		return nil, err
	}
	defer endTurn()
	names, err := s.Files.List(prefix(app.Key("")))
	for _, name := range names {
		switch e, found, err := s.readFile(ctx, name); {
		case errors.Is(err, wire.ErrHardwareTypeUnavailable): // it is deleted, and the StrongBox is yet to be told
		case errors.Is(err, disk.ErrDamaged): // it must not hide the others
			entries = append(entries, entry{Alias: s.salvageAlias(app.Key(""), name)})
		case err != nil:
			return nil, err
		case found:
			entries = append(entries, e)
		}
	}
	slices.SortFunc(entries, func(a, b entry) int { return strings.Compare(a.Alias, b.Alias) })
	return entries, err
}

func (s *server) delete(ctx context.Context, r calls.DeleteKey) (done calls.Done, _ error) {
	if err := checkID(ctx, r.ID); err != nil {
		return done, err
	}
	endTurn, err := s.files.Take(ctx, r.ID.User)
	if err != nil {
		return done, err
	}
	defer endTurn()
	if r.ID.Protector {
		return done, s.deleteProtectorKey(ctx, r.ID)
	}
	e, err := s.read(ctx, r.ID)
	if errors.Is(err, disk.ErrDamaged) {
		return done, s.Files.Delete(s.fileOf(r.ID))
	}
	if err != nil {
		return done, err
	}
	return done, s.remove(ctx, r.ID, e)
}

// remove destroys an entry that was read in this turn.
func (s *server) remove(ctx context.Context, id calls.KeyID, e entry) error {
	if _, err := s.keyMintAt(e.level()); err != nil && e.erasable() {
		return err // a copy of the file would work again once the StrongBox is back
	}
	// Otherwise a power cut could leave a key that is listed and cannot work.
	// On a full disk that is the lesser harm: it can be deleted again.
	e.Deleted = true
	if err := s.write(id, e); err != nil && !disk.IsFull(err) {
		return err
	}
	return s.destroy(ctx, fileName(id), e)
}

// inTurn runs act on the key of that serial, as it is on disk and in its user's turn.
func (s *server) inTurn(ctx context.Context, id calls.KeyID, serial uint64, act func(entry) error) error {
	endTurn, err := s.files.Take(ctx, id.User)
	if err != nil {
		return err
	}
	defer endTurn()
	e, err := s.read(ctx, id)
	if err != nil {
		return err
	}
	if e.Serial != serial {
		return errReplaced
	}
	return act(e)
}

// spend counts one use of a key that has a limit.
func (s *server) spend(ctx context.Context, id calls.KeyID, serial uint64) error {
	return s.inTurn(ctx, id, serial, func(e entry) error {
		if err := e.checkUses(); err != nil {
			return err
		}
		e.Uses++
		return s.write(id, e)
	})
}
