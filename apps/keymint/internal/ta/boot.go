package ta

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"reflect"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/sharedsecret"
)

const (
	author            = "swtee"
	usualVersion      = 400
	keyMint5          = 500
	maxBootKeySize    = 2560 // a digest, or an AVB public key of up to 8192 bits
	maxBootHashSize   = 64
	maxModuleHashSize = 64
	maxEntropySize    = 2048
)

// bootState is what KeyMint is told once per boot. It outlives a crash, or
// crashing KeyMint would be a way to claim another root of trust. What its
// pointers and slices refer to never changes.
type bootState struct {
	Info          *wire.SetBootInfoRequest
	HAL           *wire.SetHALInfoRequest
	HALVersion    uint32 // zero until set
	EarlyBootOver bool
	Agreed        bool
	HasIDs        bool // the stored attestation IDs are this boot's
	ModuleHash    *[]byte
	Counts        []useCount
}

// version is that of the interface, which the HAL chooses.
func (boot bootState) version() int32 { return int32(cmp.Or(boot.HALVersion, usualVersion)) }

func (t *TA) bootState() bootState {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.boot
}

func (t *TA) currentTokenKey() authtoken.Key {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.tokenKey
}

// changeBoot applies a change, unless it fails or cannot be remembered.
func (t *TA) changeBoot(change func(*bootState) error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	next := t.boot
	if err := change(&next); err != nil {
		return err
	}
	if err := t.platform.Memory.Remember(next); err != nil {
		return err
	}
	t.boot = next
	return nil
}

func (t *TA) getHardwareInfo(context.Context, wire.GetHardwareInfoRequest) (wire.Reply[wire.HardwareInfo], error) {
	return reply(wire.HardwareInfo{
		Version: max(usualVersion, t.bootState().version()), Level: t.profile.level, Name: t.profile.name, Author: author, TimestampTokenRequired: t.profile.isStrongBox(),
	}, nil)
}

// addRNGEntropy has no pool to add to: all randomness comes from the kernel.
func (*TA) addRNGEntropy(_ context.Context, r wire.AddRNGEntropyRequest) (struct{}, error) {
	if len(r.Data) > maxEntropySize {
		return struct{}{}, wire.ErrInvalidInputLength.With("more than %d bytes", maxEntropySize)
	}
	return struct{}{}, nil
}

func (t *TA) setBootInfo(_ context.Context, r wire.SetBootInfoRequest) (struct{}, error) {
	return struct{}{}, t.changeBoot(func(boot *bootState) error {
		switch {
		case boot.EarlyBootOver:
			return wire.ErrEarlyBootEnded
		case r.State < wire.BootVerified, r.State > wire.BootFailed:
			return wire.ErrInvalidArgument.With("unknown boot state %v", r.State)
		case len(r.BootKey) > maxBootKeySize, len(r.BootHash) > maxBootHashSize:
			return wire.ErrInvalidArgument.With("the boot key has at most %d bytes and the hash %d", maxBootKeySize, maxBootHashSize)
		case boot.Info != nil && !reflect.DeepEqual(*boot.Info, r):
			return wire.ErrRootOfTrustAlreadySet
		}
		boot.Info = &r
		return nil
	})
}

func (t *TA) setHALInfo(_ context.Context, r wire.SetHALInfoRequest) (struct{}, error) {
	return struct{}{}, t.changeBoot(func(boot *bootState) error {
		if boot.HAL == nil { // a HAL that restarts sends it again
			boot.HAL = &r
		}
		return nil
	})
}

func (t *TA) setHALVersion(_ context.Context, r wire.SetHALVersionRequest) (struct{}, error) {
	return struct{}{}, t.changeBoot(func(boot *bootState) error {
		if r.Version == 0 || r.Version%100 != 0 || r.Version > keyMint5 {
			return wire.ErrInvalidArgument.With("unknown HAL version %d", r.Version)
		}
		if boot.HALVersion == 0 {
			boot.HALVersion = r.Version
		}
		return nil
	})
}

func (t *TA) setAdditionalAttestationInfo(_ context.Context, r wire.SetAdditionalAttestationInfoRequest) (struct{}, error) {
	hash, given := wire.TagModuleHash.Get(r.Params)
	if err := checkList(r.Params); err != nil || !given {
		return struct{}{}, err
	}
	return struct{}{}, t.changeBoot(func(boot *bootState) error {
		switch {
		case boot.ModuleHash != nil && !bytes.Equal(*boot.ModuleHash, hash):
			return wire.ErrModuleHashAlreadySet
		case len(hash) > maxModuleHashSize:
			return wire.ErrInvalidInputLength.With("a module hash has at most %d bytes", maxModuleHashSize)
		}
		boot.ModuleHash = &hash
		return nil
	})
}

func (t *TA) earlyBootEnded(context.Context, wire.EarlyBootEndedRequest) (struct{}, error) {
	return struct{}{}, t.changeBoot(func(boot *bootState) error {
		boot.EarlyBootOver = true
		return nil
	})
}

func (t *TA) getSharedSecretParameters(context.Context, wire.GetSharedSecretParametersRequest) (wire.Reply[wire.SharedSecretParameters], error) {
	return reply(wire.SharedSecretParameters(t.party.Parameters()), nil)
}

func (t *TA) computeSharedSecret(_ context.Context, r wire.ComputeSharedSecretRequest) (none wire.Reply[[]byte], _ error) {
	parties := make([]sharedsecret.Parameters, len(r.Parties))
	for i, party := range r.Parties {
		parties[i] = sharedsecret.Parameters(party)
	}
	key, check, err := t.party.Compute(parties)
	switch {
	case errors.Is(err, sharedsecret.ErrTooEarly):
		return none, wire.ErrHardwareNotYetAvailable.With("%w", err)
	case err != nil:
		return none, wire.ErrInvalidArgument.With("%w", err)
	}
	return reply(check, t.changeBoot(func(boot *bootState) error {
		boot.Agreed, t.tokenKey = true, key
		return nil
	}))
}
