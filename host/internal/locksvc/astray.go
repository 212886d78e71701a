package locksvc

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"

	keymint "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/ipc"
)

// A user's file may be missing, an old copy, or another device's. This file holds it
// against the TEE, which has the key of each protector that works, and of no other.

var errAstray = errors.New("is missing or is an old copy")

func (s *server) pathOf(r *record) string { return path.Join(s.Files.Path, fileName(r.User)) }

func (s *server) putBack(r *record) string {
	return fmt.Sprintf("put back the newest %s, or the newest rpmb.img if that is the old one", s.pathOf(r))
}

func (s *server) astray(r *record) error {
	s.Log.Warn("a user's file is missing or is an old copy, so the user stays locked", "file", s.pathOf(r))
	return ipc.WithHint(fmt.Errorf("user %d has a protector that the lock screen does not know: %s %w", r.User, s.pathOf(r), errAstray), s.putBack(r))
}

// checkUnsecured refuses a record that has no credential, unless the user really has none.
func (s *server) checkUnsecured(ctx context.Context, r *record) error {
	if r.secured() {
		return nil
	}
	sid, err := s.enrolledSID(ctx, r.User)
	if err != nil {
		return fault(err, "Gatekeeper cannot say whether the user has a credential")
	}
	// An enrollment alone proves nothing, since any client of Gatekeeper can make one.
	survey, err := ipc.Call(ctx, s.keystore, calls.SurveyKeys{User: r.User, Known: r.aliases(), Files: sid != 0})
	if err != nil {
		return fault(err, "KeyMint cannot say whether the user has a credential")
	}
	if survey.Stray {
		return s.astray(r)
	}
	return nil
}

// checkProtector comes before any guess is counted. It checks that KeyMint answers,
// and that the protector has a key on this device: an old or foreign file names a
// slot that holds something else, and would have the right credential judged wrong.
func (s *server) checkProtector(ctx context.Context, r *record, p *protector) error {
	const unreachable = "the protector's key cannot be reached, so no guess is checked or counted"
	err := calls.Tell(ctx, s.keystore, calls.CheckKey{ID: p.Holdings.key(r.User)})
	if errors.Is(err, keystore.ErrNotFound) || errors.Is(err, keymint.ErrInvalidKeyBlob) {
		return ipc.WithHint(fmt.Errorf("user %d's protector has no usable key on this device, so no guess is checked: %s", r.User, err.Error()),
			fmt.Sprintf("%s; if %s is an old copy, put back the newest", ipc.AsError(err).Remedy, s.pathOf(r)))
	}
	if err != nil {
		return fault(err, unreachable)
	}
	// A key that has no name may have no rollback resistance either. It has been
	// replaced if KeyMint has a named one that this record does not know.
	unnamed, stray, err := s.unnamed(ctx, r)
	if err != nil {
		return fault(err, unreachable)
	}
	if stray && slices.Contains(unnamed, p) {
		return s.astray(r)
	}
	return nil
}
