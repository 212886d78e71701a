package keystoresvc

import (
	"context"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/ipc"
)

// level says which KeyMint made a key, and so which one can use it.
func (e entry) level() wire.SecurityLevel {
	if slices.ContainsFunc(e.Characteristics, func(c wire.Characteristics) bool { return c.Level == wire.LevelStrongBox }) {
		return wire.LevelStrongBox
	}
	return wire.LevelTEE
}

// keyMintAt returns the KeyMint of a level. Without one, it gives the code that
// Android turns into a StrongBoxUnavailableException.
func (s *server) keyMintAt(level wire.SecurityLevel) (*hal.KeyMint, error) {
	if level == wire.LevelTEE {
		return s.tee, nil
	}
	if level != wire.LevelStrongBox {
		return nil, coded(wire.ErrHardwareTypeUnavailable, "no KeyMint has the level %v", level)
	}
	if s.strongBox == nil {
		return nil, ipc.WithHint(coded(wire.ErrHardwareTypeUnavailable, "the device has no StrongBox"), "start the device with a [strongbox] section in its settings")
	}
	return s.strongBox, nil
}

func (s *server) checkLevel(_ context.Context, r calls.CheckLevel) (calls.Done, error) {
	_, err := s.keyMintAt(r.Level)
	return calls.Done{}, err
}
