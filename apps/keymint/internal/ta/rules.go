package ta

import (
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// maxParams limits the parameters of a key or an operation.
const maxParams = 256

// A rule is how KeyMint honours one tag.
type rule struct {
	tag wire.Tag
	// create, if set, vets the parameters of a new key that has the tag.
	create func(wire.Params) error
	// begin, if set, decides whether a key that has the tag can be used now.
	begin func(use) error
}

// A use is an attempt to use a key.
type use struct {
	ta      *TA
	boot    bootState
	key     openKey
	purpose wire.Purpose
	token   *wire.AuthToken
	// operation is what a rule adds its checks to, if they come later.
	operation *operation
}

// rules has a row for each tag that KeyMint honours, in the order in which
// begin applies them. A tag that is the TEE's to honour and has no row is
// refused, so that no key seems better protected than it is.
var rules = []rule{
	// Package algorithm checks these.
	{tag: wire.Tag(wire.TagAlgorithm)},
	{tag: wire.Tag(wire.TagPurpose), create: checkPurposes},
	{tag: wire.Tag(wire.TagKeySize)},
	{tag: wire.Tag(wire.TagBlockMode)},
	{tag: wire.Tag(wire.TagDigest)},
	{tag: wire.Tag(wire.TagPadding)},
	{tag: wire.Tag(wire.TagCallerNonce)},
	{tag: wire.Tag(wire.TagMinMACLength)},
	{tag: wire.Tag(wire.TagECCurve)},
	{tag: wire.Tag(wire.TagMLDSAVariant)},
	{tag: wire.Tag(wire.TagRSAPublicExponent)},
	{tag: wire.Tag(wire.TagRSAOAEPMGFDigest)},

	{tag: wire.Tag(wire.TagBootloaderOnly), begin: bootloaderOnly},
	{tag: wire.Tag(wire.TagEarlyBootOnly), begin: earlyBootOnly},

	{tag: wire.Tag(wire.TagNoAuthRequired), create: checkNoAuthRequired},
	{tag: wire.Tag(wire.TagUserAuthType)},
	{tag: wire.Tag(wire.TagAuthTimeout)},
	{tag: wire.Tag(wire.TagUserSecureID), create: checkAuthType, begin: authenticate},
	{tag: wire.Tag(wire.TagTrustedConfirmationRequired), create: checkConfirmable, begin: requireConfirmation},

	{tag: wire.Tag(wire.TagRollbackResistance)}, // the key is sealed to a slot
	{tag: wire.Tag(wire.TagUsageCountLimit), begin: singleUse},
	// Last, so that a begin that is refused costs no use.
	{tag: wire.Tag(wire.TagMaxUsesPerBoot), begin: countUse},
}

// refusals are the tags that are refused with another code than UNSUPPORTED_TAG.
var refusals = map[wire.Tag]wire.Error{
	wire.Tag(wire.TagStorageKey): wire.ErrStorageKeyUnsupported,
	wire.Tag(wire.TagModuleHash): wire.ErrInvalidTag, // the system sets it, once for all keys
}

func has(params wire.Params, tag wire.Tag) bool {
	return slices.ContainsFunc(params, func(p wire.Param) bool { return p.Tag() == tag })
}

// checkList refuses a list that two readers could understand differently.
func checkList(params wire.Params) error {
	if len(params) > maxParams {
		return wire.ErrInvalidInputLength.With("more than %d parameters", maxParams)
	}
	for i, p := range params {
		if !p.Tag().Repeats() && has(params[:i], p.Tag()) {
			return wire.ErrInvalidTag.With("%v is given twice", p.Tag())
		}
	}
	return nil
}

// checkHonoured refuses a parameter that KeyMint would otherwise ignore.
func checkHonoured(p wire.Param) error {
	if code, refused := refusals[p.Tag()]; refused {
		return code.With("%v is not supported", p.Tag())
	}
	if p.Role() == wire.RoleEnforced && !slices.ContainsFunc(rules, func(r rule) bool { return r.tag == p.Tag() }) {
		return wire.ErrUnsupportedTag.With("%v", p.Tag())
	}
	return nil
}

func checkNewKey(params wire.Params) error {
	if err := checkList(params); err != nil {
		return err
	}
	for _, p := range params {
		if p.Role() == wire.RoleAdded {
			return wire.ErrInvalidTag.With("%v is not the caller's to set", p.Tag())
		}
		if err := checkHonoured(p); err != nil {
			return err
		}
	}
	for _, r := range rules {
		if r.create != nil && has(params, r.tag) {
			if err := r.create(params); err != nil {
				return err
			}
		}
	}
	return nil
}

func (u use) check() error {
	// A later version of this app may have made the key.
	for _, p := range u.key.Params {
		if err := checkHonoured(p); err != nil {
			return err
		}
	}
	for _, r := range rules {
		if r.begin != nil && has(u.key.Params, r.tag) {
			if err := r.begin(u); err != nil {
				return err
			}
		}
	}
	return nil
}

// admitWithoutToken applies a key's rules to attesting or unwrapping with it.
// Those calls carry no token, so a key that needs one is refused.
func (t *TA) admitWithoutToken(boot bootState, key openKey) (*operation, error) {
	switch {
	case has(key.Params, wire.Tag(wire.TagUserSecureID)):
		return nil, wire.ErrKeyUserNotAuthenticated.With("this call cannot carry a token")
	case wire.TagTrustedConfirmationRequired.In(key.Params):
		return nil, wire.ErrNoUserConfirmation.With("this call cannot carry a confirmation")
	}
	op := new(operation)
	return op, use{ta: t, boot: boot, key: key, operation: op}.check()
}

// checkPurposes keeps an ATTEST_KEY from signing a forged attestation as data.
func checkPurposes(params wire.Params) error {
	other := func(p wire.Purpose) bool { return p != wire.PurposeAttestKey }
	if wire.TagPurpose.Has(params, wire.PurposeAttestKey) && slices.ContainsFunc(wire.TagPurpose.All(params), other) {
		return wire.ErrIncompatiblePurpose.With("an ATTEST_KEY can have no other purpose")
	}
	return nil
}
