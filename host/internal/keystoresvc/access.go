package keystoresvc

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

const (
	maxGrants = 256 // of one key
	grantable = calls.PermissionDelete | calls.PermissionGetInfo | calls.PermissionRebind | calls.PermissionUpdate | calls.PermissionUse
)

type grant struct {
	Number  uint64
	Grantee calls.App
	Allowed calls.Permission
}

// grantTo returns the zero grant if the app has none.
func (e entry) grantTo(app calls.App) grant {
	for _, g := range e.Grants {
		if g.Grantee == app {
			return g
		}
	}
	return grant{}
}

// locate returns the alias under which a descriptor's entry is, or was.
func (s *server) locate(caller calls.App, key calls.Descriptor) (none calls.KeyID, _ error) {
	if err := checkApp(caller); err != nil {
		return none, err
	}
	switch key.Domain {
	case calls.DomainApp:
		return caller.Key(key.Alias), nil
	case calls.DomainKeyID, calls.DomainGrant:
		return s.numbers.find(s.Files, key.Number)
	}
	return none, ipc.ErrDenied.With("an app cannot use domain %d", key.Domain)
}

// open returns the entry that a descriptor names, if the caller has the permission.
func (s *server) open(ctx context.Context, caller calls.App, key calls.Descriptor, needed calls.Permission) (calls.KeyID, entry, error) {
	id, err := s.locate(caller, key)
	if err != nil {
		return id, entry{}, err
	}
	e, err := s.load(ctx, id)
	if err != nil {
		return id, e, err
	}
	if err := checkAccess(caller, key, id.App(), e, needed); err != nil {
		return id, e, err
	}
	s.numbers.add(id, e)
	return id, e, s.deleteIfDead(ctx, id, e)
}

func checkAccess(caller calls.App, key calls.Descriptor, owner calls.App, e entry, needed calls.Permission) error {
	granted := e.grantTo(caller)
	switch {
	case key.Domain == calls.DomainKeyID && key.Number != e.Serial:
		return errReplaced
	case key.Domain == calls.DomainGrant && key.Number != granted.Number:
		return keystore.ErrNotFound.With("app %d has no such grant", caller.ID)
	case key.Domain != calls.DomainGrant && caller == owner:
		return nil
	case granted.Allowed&needed == 0:
		return ipc.ErrDenied.With("the key is another app's, which has not granted that")
	}
	return nil
}

// deleteIfDead destroys an app's key that is used up, or whose user's credential is gone,
// and then returns [keystore.ErrNotFound]. keystore2 does that at once, and here it is
// done before anybody sees the key again. The default namespace keeps such keys.
func (s *server) deleteIfDead(ctx context.Context, id calls.KeyID, e entry) error {
	if id.App().ID == 0 {
		return nil
	}
	why := "it has reached its use count"
	if e.checkUses() == nil {
		if e.Owner == 0 {
			return nil
		}
		alive, err := calls.HasSID(ctx, s.gatekeeperd, id.User, func(sid authtoken.SID) bool { return sid == e.Owner })
		if alive || err != nil {
			return err
		}
		why = "it went with its user's credential"
	}
	if err := s.inTurn(ctx, id, e.Serial, func(e entry) error { return s.remove(ctx, id, e) }); err != nil {
		return err
	}
	return ipc.WithHint(keystore.ErrNotFound.With("%s", why), "make a new key")
}

func (s *server) grant(ctx context.Context, r calls.Grant) (number uint64, _ error) {
	if r.Allowed&^grantable != 0 {
		return 0, ipc.ErrDenied.With("an app cannot grant the permissions %#x", r.Allowed&^grantable)
	}
	id, e, err := s.open(ctx, r.App, r.Key, calls.PermissionGrant)
	if err := cmp.Or(err, checkApp(r.Grantee)); err != nil {
		return 0, err
	}
	err = s.inTurn(ctx, id, e.Serial, func(e entry) error {
		number = cmp.Or(e.grantTo(r.Grantee).Number, rand.Uint64())
		e.Grants = append(e.grantsWithout(r.Grantee), grant{number, r.Grantee, r.Allowed})
		if len(e.Grants) > maxGrants {
			return calls.Invalid("a key has at most %d grants", maxGrants)
		}
		return s.write(id, e)
	})
	return number, err
}

func (e entry) grantsWithout(app calls.App) []grant {
	return slices.DeleteFunc(slices.Clone(e.Grants), func(g grant) bool { return g.Grantee == app })
}

func (s *server) ungrant(ctx context.Context, r calls.Ungrant) (done calls.Done, _ error) {
	id, e, err := s.open(ctx, r.App, r.Key, calls.PermissionGrant)
	if err != nil {
		return done, err
	}
	return done, s.endGrant(ctx, id, e.Serial, r.Grantee)
}

func (s *server) endGrant(ctx context.Context, id calls.KeyID, serial uint64, grantee calls.App) error {
	return s.inTurn(ctx, id, serial, func(e entry) error {
		ended := e.grantTo(grantee)
		e.Grants = e.grantsWithout(grantee)
		if err := s.write(id, e); err != nil {
			return err
		}
		s.numbers.forget(ended.Number)
		return nil
	})
}
