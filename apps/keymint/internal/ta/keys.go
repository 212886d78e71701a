package ta

import (
	"context"
	"slices"

	"github.com/swtee/swtee/apps/keymint/internal/algorithm"
	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

func (t *TA) generateKey(ctx context.Context, r wire.GenerateKeyRequest) (wire.Reply[wire.CreatedKey], error) {
	return reply(t.create(ctx, r.Params, r.AttestationKey, wire.OriginGenerated, func(a algorithm.Algorithm) ([]byte, error) {
		return a.Generate(r.Params, t.platform.Random)
	}))
}

// create makes a key from material, wherever that comes from.
func (t *TA) create(ctx context.Context, params wire.Params, attestationKey *wire.AttestationKey,
	origin wire.Origin, material func(algorithm.Algorithm) ([]byte, error),
) (created wire.CreatedKey, _ error) {
	boot := t.bootState()
	binding, err := t.binding(ctx, boot, params)
	if err != nil {
		return created, err
	}
	if err := checkNewKey(params); err != nil {
		return created, err
	}
	kind, err := algorithm.Of(params)
	if err != nil {
		return created, err
	}
	key := keyblob.Key{Params: append(withRole(params, wire.RoleEnforced), wire.TagOrigin.Of(origin))}
	for _, running := range boot.versions() {
		key.Params = append(key.Params, running.tag.Of(running.value))
	}
	if key.Material, err = material(kind); err != nil {
		return created, err
	}
	defer clear(key.Material)

	created.Characteristics = []wire.Characteristics{{Level: wire.LevelTEE, Params: key.Params}}
	if echoed := withRole(params, wire.RoleKeystore); len(echoed) > 0 {
		created.Characteristics = append(created.Characteristics, wire.Characteristics{Level: wire.LevelKeystore, Params: echoed})
	}
	if created.Certificates, err = certify(kind, key, params, attestationKey); err != nil {
		return created, err
	}
	created.Blob, err = t.seal(key, binding)
	return created, err
}

// withRole picks parameters, in the order of key characteristics.
func withRole(params wire.Params, role wire.Role) wire.Params {
	picked := slices.DeleteFunc(slices.Clone(params), func(p wire.Param) bool { return p.Role() != role })
	slices.SortFunc(picked, wire.Param.Compare)
	return slices.Compact(picked)
}

func certify(kind algorithm.Algorithm, key keyblob.Key, params wire.Params, attestationKey *wire.AttestationKey) ([]wire.Certificate, error) {
	if kind.KeyPair == nil {
		return nil, nil
	}
	if _, challenged := wire.TagAttestationChallenge.Get(params); attestationKey != nil && !challenged {
		return nil, wire.ErrAttestationChallengeMissing
	}
	pair, err := kind.KeyPair(key)
	if err != nil {
		return nil, err
	}
	if !wire.TagPurpose.Has(params, wire.PurposeSign) && !wire.TagPurpose.Has(params, wire.PurposeAttestKey) {
		pair.Issuer.Sign = nil
	}
	leaf, err := pair.Issuer.Issue(pair.PublicKey, params)
	return []wire.Certificate{{DER: leaf}}, err
}

func (t *TA) seal(key keyblob.Key, binding keyblob.Binding) ([]byte, error) {
	id, err := keyblob.NewID(t.platform.Random)
	if err != nil {
		return nil, err
	}
	return keyblob.Seal(id, key, binding)
}

// open returns the key in a blob, if it belongs to the running system. The
// caller clears its material.
func (t *TA) open(ctx context.Context, boot bootState, blob []byte, params wire.Params) (keyblob.Key, error) {
	binding, err := t.binding(ctx, boot, params)
	if err != nil {
		return keyblob.Key{}, err
	}
	key, err := keyblob.Open(blob, binding)
	if err != nil {
		return keyblob.Key{}, err
	}
	if err := boot.checkVersions(key.Params); err != nil {
		clear(key.Material)
		return keyblob.Key{}, err
	}
	return key, nil
}

func (t *TA) getKeyCharacteristics(ctx context.Context, r wire.GetKeyCharacteristicsRequest) (wire.Reply[[]wire.Characteristics], error) {
	hidden := wire.Params{wire.TagApplicationID.Of(r.ApplicationID), wire.TagApplicationData.Of(r.ApplicationData)}
	key, err := t.open(ctx, t.bootState(), r.Blob, hidden)
	clear(key.Material)
	return reply([]wire.Characteristics{{Level: wire.LevelTEE, Params: key.Params}}, err)
}
