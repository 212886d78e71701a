package ta

import (
	"context"
	"crypto/x509/pkix"
	"encoding/binary"
	"slices"

	"github.com/swtee/swtee/apps/keymint/internal/algorithm"
	"github.com/swtee/swtee/apps/keymint/internal/certificate"
	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

const (
	maxChallengeSize     = 128
	maxApplicationIDSize = 4096
	uniqueIDSize         = 16
	uniqueIDPeriod       = 30 * 24 * 60 * 60 * 1000 // 30 days of wire.Date
)

// A certification is a checked request for a new key's certificates.
type certification struct {
	template certificate.Template
	// The rest is set only for an attested key. The attestation lacks the key's
	// own parameters, which an import may add to.
	attestation *wire.Attestation
	imitation   Attestation // what the settings ask for
	issuer      certificate.Issuer
	chain       []wire.Certificate
	issuerUse   *operation // of the caller's ATTEST_KEY, if there is one
}

// planCertification comes before the key is made, which can take seconds.
func (t *TA) planCertification(ctx context.Context, boot bootState, params wire.Params, signer *wire.AttestationKey) (c certification, err error) {
	if c.template, err = certificate.Describe(params); err != nil {
		return c, err
	}
	if !has(params, wire.Tag(wire.TagAttestationChallenge)) {
		if signer != nil {
			err = wire.ErrAttestationChallengeMissing
		}
		return c, err
	}
	if c.attestation, err = t.attestation(ctx, boot, params); err != nil {
		return c, err
	}
	c.imitation = t.platform.Attestation
	if signer != nil {
		c.issuer, c.issuerUse, err = t.openIssuer(ctx, boot, *signer)
		return c, err
	}
	c.issuer, c.chain, err = t.ownIssuer(ctx, wire.TagDeviceUniqueAttestation.In(params))
	return c, err
}

// checkDeviceUnique keeps an attestation from claiming a signer that it does not have.
func (t *TA) checkDeviceUnique(params wire.Params, signer *wire.AttestationKey) error {
	switch {
	case !wire.TagDeviceUniqueAttestation.In(params):
		return nil
	case !t.profile.isStrongBox():
		return wire.ErrInvalidArgument.With("only a StrongBox has a device-unique key")
	case signer != nil:
		return wire.ErrInvalidArgument.With("either the device-unique key attests or an ATTEST_KEY does, not both")
	}
	return nil
}

func (c certification) issue(ctx context.Context, kind algorithm.Algorithm, key keyblob.Key) ([]wire.Certificate, error) {
	pair, err := kind.KeyPair(key)
	if err != nil {
		return nil, err
	}
	issuer, extensions := certificate.Issuer{Key: pair.Signer, Unsigned: !algorithm.Signs(key.Params)}, []pkix.Extension(nil)
	if c.attestation != nil {
		c.attestation.Add(key.Params...)
		c.imitation.apply(c.attestation)
		extension, err := c.attestation.Extension()
		if err != nil {
			return nil, err
		}
		issuer, extensions = c.issuer, []pkix.Extension{extension}
	}
	leaf, err := issuer.Issue(c.template, pair.PublicKey, extensions...)
	if err == nil && c.issuerUse != nil {
		err = c.issuerUse.mayRelease(ctx)
	}
	return append([]wire.Certificate{{DER: leaf}}, c.chain...), err
}

func (t *TA) openIssuer(ctx context.Context, boot bootState, signer wire.AttestationKey) (issuer certificate.Issuer, _ *operation, _ error) {
	key, err := t.open(ctx, boot, signer.Blob, signer.Params)
	if err != nil {
		return issuer, nil, err
	}
	defer clear(key.Material)
	kind, err := algorithm.Of(key.Params)
	switch {
	case err != nil:
		return issuer, nil, err
	case !wire.TagPurpose.Has(key.Params, wire.PurposeAttestKey):
		return issuer, nil, wire.ErrIncompatiblePurpose.With("the signing key is not an ATTEST_KEY")
	case kind.KeyPair == nil:
		return issuer, nil, wire.ErrIncompatibleAlgorithm.With("the signing key is symmetric")
	case len(signer.IssuerSubject) == 0:
		return issuer, nil, wire.ErrInvalidArgument.With("the issuer's name is empty")
	case !certificate.IsName(signer.IssuerSubject):
		return issuer, nil, wire.ErrInvalidIssuerSubject
	}
	pair, err := kind.KeyPair(key.Key)
	if err != nil {
		return issuer, nil, err
	}
	op, err := t.admitWithoutToken(boot, key)
	return certificate.Issuer{Name: signer.IssuerSubject, Key: pair.Signer}, op, err
}

func (t *TA) attestation(ctx context.Context, boot bootState, params wire.Params) (*wire.Attestation, error) {
	challenge, _ := wire.TagAttestationChallenge.Get(params)
	application, named := wire.TagAttestationApplicationID.Get(params)
	switch {
	case len(challenge) > maxChallengeSize:
		return nil, wire.ErrInvalidInputLength.With("a challenge has at most %d bytes", maxChallengeSize)
	case !named:
		return nil, wire.ErrAttestationApplicationIDMissing
	case len(application) > maxApplicationIDSize:
		return nil, wire.ErrInvalidInputLength.With("an attestation's application ID has at most %d bytes", maxApplicationIDSize)
	}
	if err := t.checkIDs(ctx, params); err != nil {
		return nil, err
	}
	version := boot.version()
	a := &wire.Attestation{
		Version: version, Level: t.profile.level, KeyMintVersion: version, KeyMintLevel: t.profile.level,
		Challenge: challenge, RootOfTrust: new(boot.rootOfTrust()),
	}
	a.Add(slices.Concat(withRole(params, wire.RoleKeystore), withRole(params, wire.RoleCertificate))...)
	if boot.ModuleHash != nil && version >= 400 {
		a.Add(wire.TagModuleHash.Of(*boot.ModuleHash))
	}
	var err error
	if wire.TagIncludeUniqueID.In(params) {
		a.UniqueID, err = t.uniqueID(params, application)
	}
	return a, err
}

// uniqueID names this device to one application, for the 30 days in which the key was made.
func (t *TA) uniqueID(params wire.Params, application []byte) ([]byte, error) {
	created, ok := wire.TagCreationDatetime.Get(params)
	if !ok {
		return nil, wire.ErrInvalidArgument.With("INCLUDE_UNIQUE_ID needs CREATION_DATETIME")
	}
	key, err := t.deriveSecret("unique ID")
	if err != nil {
		return nil, err
	}
	reset := []byte{0}
	if wire.TagResetSinceIDRotation.In(params) {
		reset[0] = 1
	}
	return mac(key, binary.BigEndian.AppendUint64(nil, uint64(created/uniqueIDPeriod)), application, reset)[:uniqueIDSize], nil
}
