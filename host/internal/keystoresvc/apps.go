package keystoresvc

import (
	"context"
	"encoding/asn1"
	"errors"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/keystore"
)

const (
	maxCertificates = 256 << 10 // the bytes of one entry's
	maxListed       = 256 << 10 // the bytes of one reply's aliases
	// listedOverhead stands for an alias's framing, and keeps a reply's count in bounds.
	listedOverhead = 16
)

// describeToApp joins the chain, and adds the user as keystore2 does.
func (e entry) describeToApp(id calls.KeyID) calls.Entry {
	described := calls.Entry{Number: e.Serial, Created: e.Created}
	if len(e.Blob) > 0 {
		user := wire.Characteristics{Level: wire.LevelSoftware, Params: wire.Params{wire.TagUserID.Of(uint32(id.User))}}
		described.Level = new(e.level())
		described.Characteristics = append(slices.Clip(e.Characteristics), user)
	}
	for i, certificate := range e.Certificates {
		if i == 0 {
			described.Certificate = certificate.DER
		} else {
			described.Chain = append(described.Chain, certificate.DER...)
		}
	}
	return described
}

func (s *server) getEntry(ctx context.Context, r calls.GetEntry) (calls.Entry, error) {
	id, e, err := s.open(ctx, r.App, r.Key, calls.PermissionGetInfo)
	return e.describeToApp(id), err
}

// splitChain keeps what is not DER as one piece: keystore2 stores any bytes.
func splitChain(chain []byte) (certificates []wire.Certificate) {
	const most = 64
	for len(chain) > 0 {
		var first asn1.RawValue
		rest, err := asn1.Unmarshal(chain, &first)
		if err != nil || len(certificates) == most {
			return append(certificates, wire.Certificate{DER: chain})
		}
		certificates = append(certificates, wire.Certificate{DER: first.FullBytes})
		chain = rest
	}
	return certificates
}

func (s *server) updateCertificates(ctx context.Context, r calls.UpdateCertificates) (done calls.Done, _ error) {
	if len(r.Certificate)+len(r.Chain) > maxCertificates {
		return done, calls.Invalid("an entry's certificates have at most %d bytes", maxCertificates)
	}
	var certificates []wire.Certificate
	if len(r.Certificate)+len(r.Chain) > 0 {
		certificates = append([]wire.Certificate{{DER: r.Certificate}}, splitChain(r.Chain)...)
	}
	id, e, err := s.open(ctx, r.App, r.Key, calls.PermissionUpdate)
	onlyChain := len(r.Certificate) == 0 && len(r.Chain) > 0
	switch {
	case errors.Is(err, keystore.ErrNotFound) && onlyChain && r.Key.Domain == calls.DomainApp:
		return done, s.replace(ctx, id, s.newEntry(id.Alias, wire.CreatedKey{Certificates: certificates}))
	case err != nil:
		return done, err
	}
	return done, s.inTurn(ctx, id, e.Serial, func(e entry) error {
		e.Certificates = certificates
		return s.write(id, e)
	})
}

func (s *server) listEntries(ctx context.Context, r calls.ListEntries) (aliases []string, _ error) {
	entries, err := s.entries(ctx, r.App)
	size := 0
	for _, e := range entries {
		if r.After != nil && e.Alias <= *r.After {
			continue
		}
		switch err := s.deleteIfDead(ctx, r.App.Key(e.Alias), e); {
		case errors.Is(err, keystore.ErrNotFound):
			continue
		case err != nil:
			return nil, err
		}
		size += len(e.Alias) + listedOverhead
		if size > maxListed {
			break
		}
		aliases = append(aliases, e.Alias)
	}
	return aliases, err
}

func (s *server) deleteEntry(ctx context.Context, r calls.DeleteEntry) (done calls.Done, _ error) {
	if r.Key.Domain == calls.DomainApp { // this way a damaged one can go too
		return s.delete(ctx, calls.DeleteKey{ID: r.App.Key(r.Key.Alias)})
	}
	id, e, err := s.open(ctx, r.App, r.Key, calls.PermissionDelete)
	if err != nil {
		return done, err
	}
	return done, s.inTurn(ctx, id, e.Serial, func(e entry) error { return s.remove(ctx, id, e) })
}

// clearNamespace can be cut short, and is then finished by another call.
func (s *server) clearNamespace(ctx context.Context, r calls.ClearNamespace) (done calls.Done, _ error) {
	entries, err := s.entries(ctx, r.App)
	if err != nil {
		return done, err
	}
	for _, e := range entries {
		if _, err := s.delete(ctx, calls.DeleteKey{ID: r.App.Key(e.Alias)}); err != nil && !errors.Is(err, keystore.ErrNotFound) {
			return done, err
		}
	}
	granted := map[calls.KeyID]uint64{}
	err = eachEntry(s.Files, func(id calls.KeyID, e entry) {
		if e.grantTo(r.App) != (grant{}) {
			granted[id] = e.Serial
		}
	})
	for id, serial := range granted {
		if err := s.endGrant(ctx, id, serial, r.App); err != nil && !errors.Is(err, keystore.ErrNotFound) {
			return done, err
		}
	}
	return done, err
}

func (s *server) createOperation(ctx context.Context, r calls.CreateOperation) (none calls.Begun, _ error) {
	id, e, err := s.open(ctx, r.App, r.Key, calls.PermissionUse)
	if err != nil {
		return none, err
	}
	purposes := wire.TagPurpose.All(r.Params)
	if len(purposes) == 0 {
		return none, coded(wire.ErrInvalidArgument, "the operation has no PURPOSE")
	}
	if err := checkPurpose(e.params(), purposes[0]); err != nil {
		return none, err
	}
	params := slices.DeleteFunc(r.Params, func(p wire.Param) bool { return p.Tag() == wire.Tag(wire.TagPurpose) })
	begun, err := s.beginWith(ctx, beginning{calls.Begin{ID: id, Purpose: purposes[0], Params: params}, true}, e)
	if !isPerOperation(e.params()) {
		begun.Challenge = 0
	}
	return begun, err
}

// checkPurpose refuses what keystore2 does for no key of this algorithm.
func checkPurpose(key wire.Params, purpose wire.Purpose) error {
	isPublic := isAsymmetric(key) && (purpose == wire.PurposeVerify || purpose == wire.PurposeEncrypt)
	switch {
	case purpose == wire.PurposeWrapKey:
		return coded(wire.ErrIncompatiblePurpose, "WRAP_KEY is only for importing")
	case isPublic, purpose == wire.PurposeAttestKey, purpose == wire.PurposeAgreeKey && !wire.TagAlgorithm.Has(key, wire.AlgorithmEC):
		return coded(wire.ErrUnsupportedPurpose, "keystore does not %v with such a key", purpose)
	}
	return nil
}
