package locksvc

import (
	"context"
	"slices"

	keymint "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/ipc"
)

// Earlier releases made protectors' keys that KeyMint does not know by name, and
// left out their rollback resistance if its slots were all taken. A right guess
// replaces each such key.

func (s *server) markNamed(p *protector) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.named[p.Holdings.ID] = true
}

func (s *server) allNamed(r *record) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !slices.ContainsFunc(r.protectors(), func(p *protector) bool { return !s.named[p.Holdings.ID] })
}

// unnamed returns the protectors whose keys KeyMint does not know by name. If there
// are any, it also says whether KeyMint has a key that the record does not know.
func (s *server) unnamed(ctx context.Context, r *record) (unnamed []*protector, stray bool, _ error) {
	if s.allNamed(r) {
		return nil, false, nil
	}
	survey, err := ipc.Call(ctx, s.keystore, calls.SurveyKeys{User: r.User, Known: r.aliases()})
	if err != nil {
		return nil, false, err
	}
	for _, p := range r.protectors() {
		if slices.Contains(survey.Unnamed, p.Holdings.ID.alias()) {
			unnamed = append(unnamed, p)
		} else {
			s.markNamed(p)
		}
	}
	return unnamed, survey.Stray, nil
}

// rekeyAll fails no guess: the old keys work until the new ones do. It returns an
// error only if the record cannot be read again after a failure.
func (s *server) rekeyAll(ctx context.Context, r *record) error {
	unnamed, _, err := s.unnamed(ctx, r)
	for _, p := range unnamed {
		if err = s.rekey(ctx, r, p); err != nil {
			break
		}
	}
	if err == nil {
		return nil
	}
	s.Log.Warn("a protector keeps the key that an earlier release made, which may lack rollback resistance", "user", r.User, "error", err)
	saved, err := s.load(r.User)
	if err != nil {
		return err
	}
	*r = *saved
	return nil
}

// rekey gives a protector a new outer layer, and so a new ID.
func (s *server) rekey(ctx context.Context, r *record, p *protector) error {
	if err := s.CheckRoom(ctx); err != nil {
		return err
	}
	old := holdings{ID: p.Holdings.ID} // the slot or the enrollment stays in use
	described, err := ipc.Call(ctx, s.keystore, calls.GetKey{ID: old.key(r.User)})
	if err != nil {
		return err
	}
	sid, _ := keymint.TagUserSecureID.Get(keystore.Key{Characteristics: described.Characteristics}.Params())
	key := random(synthetic.KeySize)
	defer clear(key)
	blob, err := synthetic.Rekey(p.Blob, s.decrypter(ctx, old.key(r.User)), [synthetic.KeySize]byte(key), newNonce())
	if err != nil {
		return err
	}

	defer s.lendSpare()()
	next, err := s.reserve(ctx, r, false)
	if err != nil {
		return err
	}
	if err := s.importKey(ctx, r, next, key, sid); err != nil {
		return err
	}
	p.Holdings.ID, p.Blob = next.Holdings.ID, blob
	r.Garbage = append(r.Garbage, old)
	if err := s.save(r); err != nil {
		return err
	}
	return s.settle(ctx, r)
}
