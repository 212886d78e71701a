package keys

import (
	"context"
	"slices"
	"time"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// DefaultTimeout is what a key gets if its [Rules] do not say.
const DefaultTimeout = "5m"

// Rules say who may use a new key, and when, as a person typed them. A nil field
// was not given.
type Rules struct {
	Auth                      string // none, password, fingerprint or any
	Timeout                   *string
	PerOperation              bool
	ValidFrom, ValidUntil     *string
	MaxUses                   *uint32
	UnlockedDeviceRequired    bool
	RollbackResistant         bool
	CallerNonce, Confirmation bool
	KeepOnNewFinger           bool
	Attestation               Attestation
}

// Apply returns a key's own parameters with those of the rules added. It asks
// keystore for the user's SIDs if the key is to be bound to them.
func (r Rules) Apply(ctx context.Context, keys *keystore.Client, user gatekeeper.UID, params wire.Params) (wire.Params, error) {
	if _, blockCipher := wire.TagBlockMode.Get(params); r.CallerNonce && !blockCipher {
		return nil, usage.Errorf("--caller-iv is for an AES or 3DES key")
	}
	attestation, err := r.Attestation.params(params)
	if err != nil {
		return nil, err
	}
	dates, err := r.Attestation.dates(params)
	if err != nil {
		return nil, err
	}
	validity, err := r.validity()
	if err != nil {
		return nil, err
	}
	limits, err := r.limits()
	if err != nil {
		return nil, err
	}
	binding, err := r.binding(ctx, keys, user)
	if err != nil {
		return nil, err
	}
	return slices.Concat(params, validity, limits, binding, attestation, dates), nil
}

func orDefault[T any](given *T, otherwise T) T {
	if given == nil {
		return otherwise
	}
	return *given
}

func (r Rules) validity() (params wire.Params, _ error) {
	if r.ValidFrom != nil {
		from, err := ParseDate("valid-from", *r.ValidFrom)
		if err != nil {
			return nil, err
		}
		params = append(params, wire.TagActiveDatetime.Of(wire.Date(from.UnixMilli())))
	}
	if r.ValidUntil != nil {
		until, err := ParseDate("valid-until", *r.ValidUntil)
		if err != nil {
			return nil, err
		}
		if from, ok := wire.TagActiveDatetime.Get(params); ok && until.Before(from.Time()) {
			return nil, usage.Errorf("--valid-until is before --valid-from")
		}
		end := wire.Date(until.UnixMilli())
		params = append(params, wire.TagOriginationExpireDatetime.Of(end), wire.TagUsageExpireDatetime.Of(end))
	}
	return params, nil
}

// ParseDate reads the value of a flag that takes a date.
func ParseDate(flag, text string) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if when, err := time.Parse(layout, text); err == nil {
			return when, nil
		}
	}
	return time.Time{}, usage.Errorf("--%s takes a date such as 2030-01-31 or 2030-01-31T12:00:00Z, not %.64q", flag, text)
}

func (r Rules) limits() (params wire.Params, _ error) {
	if r.MaxUses != nil {
		if *r.MaxUses == 0 {
			return nil, usage.Errorf("--max-uses is at least 1")
		}
		params = append(params, wire.TagUsageCountLimit.Of(*r.MaxUses))
	}
	if r.UnlockedDeviceRequired {
		params = append(params, wire.TagUnlockedDeviceRequired.Set())
	}
	if r.RollbackResistant {
		params = append(params, wire.TagRollbackResistance.Set())
	}
	if r.CallerNonce {
		params = append(params, wire.TagCallerNonce.Set())
	}
	if r.Confirmation {
		params = append(params, wire.TagTrustedConfirmationRequired.Set())
	}
	return params, nil
}

func (r Rules) binding(ctx context.Context, keys *keystore.Client, user gatekeeper.UID) (wire.Params, error) {
	types, err := usage.Choose("auth", r.Auth, map[string]authtoken.Type{
		"none": 0, "password": authtoken.Password, "fingerprint": authtoken.Fingerprint, "any": authtoken.Password | authtoken.Fingerprint,
	})
	if err != nil {
		return nil, err
	}
	timeout, err := throttle.ParseDuration(orDefault(r.Timeout, DefaultTimeout))
	if err != nil {
		return nil, usage.Errorf("--timeout: %w", err)
	}
	switch {
	case r.KeepOnNewFinger && types != authtoken.Fingerprint:
		return nil, usage.Errorf("--keep-on-new-finger needs --auth fingerprint")
	case types == 0 && (r.PerOperation || r.Timeout != nil):
		return nil, usage.Errorf("--timeout and --per-operation need --auth password, fingerprint or any")
	case types == 0:
		return wire.Params{wire.TagNoAuthRequired.Set()}, nil
	case r.PerOperation && r.Timeout != nil:
		return nil, usage.Errorf("a key has --timeout or --per-operation, not both")
	case r.PerOperation:
		timeout = keystore.PerOperation
	}
	params, err := keys.Binding(ctx, user, types, timeout)
	if err != nil || !r.KeepOnNewFinger {
		return params, err
	}
	// As in Android, such a key is bound to the SID, which a finger's token carries too.
	params, err = keys.Binding(ctx, user, authtoken.Password, timeout)
	params = slices.DeleteFunc(params, func(p wire.Param) bool { return p.Tag() == wire.Tag(wire.TagUserAuthType) })
	return append(params, wire.TagUserAuthType.Of(types)), err
}
