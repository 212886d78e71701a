package ta

import (
	"cmp"
	"context"
	"io"
	"slices"

	"github.com/swtee/swtee/apps/keymint/internal/algorithm"
	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
)

func (t *TA) generateKey(ctx context.Context, r wire.GenerateKeyRequest) (wire.Reply[wire.CreatedKey], error) {
	return reply(t.create(ctx, nil, r.Params, r.AttestationKey, wire.OriginGenerated, func(a algorithm.Algorithm) (keyblob.Key, error) {
		key := keyblob.Key{Params: r.Params}
		err := t.profile.checkKey(r.Params)
		if err != nil {
			return key, err
		}
		generate := func() { key.Material, err = a.Generate(r.Params, t.platform.Random) }
		if !a.Slow {
			generate()
		} else if !t.slowly(ctx, generate) {
			err = wire.ErrOperationCancelled
		}
		return key, err
	}))
}

// slowly waits for a turn at long work, and reports whether it came.
func (t *TA) slowly(ctx context.Context, work func()) bool {
	select {
	case t.slowWork <- struct{}{}:
		defer func() { <-t.slowWork }()
	case <-ctx.Done():
		return false
	}
	if t.platform.Compute == nil {
		work()
	} else {
		t.platform.Compute(work)
	}
	return true
}

func (t *TA) importKey(ctx context.Context, r wire.ImportKeyRequest) (wire.Reply[wire.CreatedKey], error) {
	defer clear(r.Data)
	return reply(t.adopt(ctx, nil, r, wire.OriginImported))
}

func (t *TA) adopt(ctx context.Context, id *keyblob.KeyID, r wire.ImportKeyRequest, origin wire.Origin) (wire.CreatedKey, error) {
	// Whoever knows the material of an early-boot key could use it at any time.
	if wire.TagEarlyBootOnly.In(r.Params) && t.bootState().EarlyBootOver {
		return wire.CreatedKey{}, wire.ErrEarlyBootEnded
	}
	return t.create(ctx, id, r.Params, r.AttestationKey, origin, func(a algorithm.Algorithm) (keyblob.Key, error) {
		key, err := a.Import(r.Params, r.Format, r.Data)
		if err != nil {
			return key, err
		}
		if err := t.profile.checkKey(key.Params); err != nil { // only now are the size and curve known
			clear(key.Material)
			return keyblob.Key{}, err
		}
		return key, nil
	})
}

// create makes a key from whatever source supplies: its material, and the
// caller's parameters with any that the material implies. With a nil id, the key
// gets a random one.
func (t *TA) create(ctx context.Context, id *keyblob.KeyID, params wire.Params, attestationKey *wire.AttestationKey,
	origin wire.Origin, source func(algorithm.Algorithm) (keyblob.Key, error),
) (created wire.CreatedKey, _ error) {
	boot := t.bootState()
	if err := cmp.Or(boot.ready(), checkNewKey(params), t.checkMLDSA(boot, params), t.checkDeviceUnique(params, attestationKey)); err != nil {
		return created, err
	}
	kind, err := algorithm.Of(params)
	if err != nil {
		return created, err
	}
	var plan certification
	if kind.KeyPair != nil {
		if plan, err = t.planCertification(ctx, boot, params, attestationKey); err != nil {
			return created, err
		}
	}
	var key openKey
	if key.Key, err = source(kind); err != nil {
		return created, err
	}
	defer clear(key.Material)
	if wire.TagAlgorithm.Has(params, wire.AlgorithmMLDSA) { // its variant is its size
		key.Params = slices.DeleteFunc(slices.Clone(key.Params), func(p wire.Param) bool { return p.Tag() == wire.Tag(wire.TagKeySize) })
	}
	if id != nil {
		key.id = *id
	} else if _, err := io.ReadFull(t.platform.Random, key.id[:]); err != nil {
		return created, err
	}
	key.Params = boot.stamp(append(withRole(key.Params, wire.RoleEnforced), wire.TagOrigin.Of(origin)))

	if kind.KeyPair != nil {
		if created.Certificates, err = plan.issue(ctx, kind, key.Key); err != nil {
			return created, err
		}
	}
	created.Characteristics = t.characteristics(key.Params, withRole(params, wire.RoleKeystore))
	created.Blob, err = t.seal(ctx, boot, key, params) // last, so that a refusal takes no slot
	return created, err
}

// checkMLDSA is about new keys. One that exists works under any version.
func (t *TA) checkMLDSA(boot bootState, params wire.Params) error {
	isMLDSA := wire.TagAlgorithm.Has(params, wire.AlgorithmMLDSA)
	switch {
	case !isMLDSA && has(params, wire.Tag(wire.TagMLDSAVariant)):
		return wire.ErrInvalidTag.With("only an ML-DSA key has ML_DSA_VARIANT")
	case isMLDSA && t.profile.isStrongBox():
		return wire.ErrUnsupportedAlgorithm.With("a StrongBox has no ML-DSA")
	case isMLDSA && boot.version() < keyMint5:
		return ipc.WithHint(wire.ErrUnsupportedAlgorithm.With("ML-DSA came with KeyMint 5, and this is KeyMint %d", boot.version()/100),
			"set keymint_version = 5 under [boot] in the settings; a HAL of your own announces 500 with setHalVersion")
	}
	return nil
}

func (t *TA) characteristics(enforced, echoed wire.Params) []wire.Characteristics {
	levels := []wire.Characteristics{{Level: t.profile.level, Params: enforced}}
	if len(echoed) > 0 {
		levels = append(levels, wire.Characteristics{Level: wire.LevelKeystore, Params: echoed})
	}
	return levels
}

// withRole picks parameters, in the order of key characteristics.
func withRole(params wire.Params, role wire.Role) wire.Params {
	picked := slices.DeleteFunc(slices.Clone(params), func(p wire.Param) bool { return p.Role() != role })
	slices.SortFunc(picked, wire.Param.Compare)
	return slices.Compact(picked)
}
