package keystoresvc

import (
	"context"
	"errors"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/disk"
)

// state says what would keep a key from working, however its user authenticated.
func (s *server) state(ctx context.Context, r calls.GetKeyState) (string, error) {
	e, err := s.load(ctx, r.ID)
	if errors.Is(err, disk.ErrDamaged) {
		return string(keystore.StateDamaged), nil
	}
	if err != nil {
		return "", err
	}
	return string(s.stateOf(ctx, r.ID, e)), nil
}

func (s *server) stateOf(ctx context.Context, id calls.KeyID, e entry) keystore.State {
	lost, err := s.lost(ctx, id, e.params())
	if err != nil {
		return keystore.StateUnknown
	}
	dated := s.stateByDate(e.params())
	differences, _ := s.downgrades(e)
	keyMint, noKeyMint := s.keyMintAt(e.level())
	switch {
	case lost:
		return keystore.StateLost
	case e.checkUses() != nil:
		return keystore.StateUsedUp
	case dated != keystore.StateOK:
		return dated
	case len(differences) > 0:
		return keystore.StateNewerThanSystem
	case noKeyMint != nil:
		return keystore.StateNoStrongBox
	}
	_, err = keyMint.KeyCharacteristics(ctx, e.Blob, nil, nil)
	switch {
	case err == nil, errors.Is(err, wire.ErrKeyRequiresUpgrade):
		return keystore.StateOK
	case errors.Is(err, wire.ErrInvalidKeyBlob):
		return keystore.StateRefused
	}
	return keystore.StateUnknown
}

func (s *server) stateByDate(key wire.Params) keystore.State {
	purposes, expired := wire.TagPurpose.All(key), 0
	for _, purpose := range purposes {
		err := checkDates(key, purpose, s.Clock.Date())
		if errors.Is(err, wire.ErrKeyNotYetValid) {
			return keystore.StateNotYetValid
		}
		if err != nil {
			expired++
		}
	}
	switch expired {
	case 0:
		return keystore.StateOK
	case len(purposes):
		return keystore.StateExpired
	}
	return keystore.StatePartlyExpired
}
